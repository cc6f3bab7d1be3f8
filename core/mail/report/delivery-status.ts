import { addressIn, fieldsIn } from './fields.js';
import { type Failures, outcomeOf } from './outcome.js';

const PER_RECIPIENT = /^(?:(?:final|original)-recipient|action|status|diagnostic-code)$/;

type Group = Map<string, string>;

/** Some servers leave out the blank line between recipients, so a field that comes again starts a new one too. */
function groupsIn(text: string): Group[] {
  const groups: Group[] = [];
  let group: Group = new Map();
  for (const block of text.split(/\n\r?\n/)) {
    if (group.has('action')) group = new Map();
    for (const [name, value] of fieldsIn(block).filter(([name]) => PER_RECIPIENT.test(name))) {
      if (group.has(name)) group = new Map();
      if (group.size === 0) groups.push(group);
      group.set(name, value);
    }
  }
  return groups;
}

function kindOf(group: Group): 'bounce' | 'delay' | undefined {
  const action = group.get('action') ?? '';
  if (/^delay/i.test(action)) return 'delay';
  return /^(?:fail|expired)/i.test(action) || (!action && /^[45]/.test(group.get('status') ?? ''))
    ? 'bounce'
    : undefined;
}

/**
 * Reads the fields of RFC 3464. It returns `success` if they tell of no trouble, and nothing if they name nobody.
 * Where some recipients failed and others are only delayed, the report is a bounce of the first.
 */
export function readDeliveryStatus(
  text: string,
  wordsFor: (address: string) => string,
): Failures | 'success' | undefined {
  const groups = groupsIn(text);
  const kinds = groups.map(kindOf);
  const kind = kinds.includes('bounce') ? 'bounce' : kinds.find(Boolean);
  if (!kind) return groups.some((group) => group.has('action')) ? 'success' : undefined;
  const recipients = groups
    .filter((group) => kindOf(group) === kind)
    .flatMap((group) => {
      // After local forwarding, the final recipient may be a file or a program.
      const address = addressIn(group.get('final-recipient')) ?? addressIn(group.get('original-recipient'));
      if (!address) return [];
      const words = group.get('diagnostic-code')?.replace(/^[\w-]{1,40} ?;/, '') ?? wordsFor(address);
      return outcomeOf(kind, address, words, group.get('status'));
    });
  return recipients.length > 0 ? { kind, recipients } : undefined;
}
