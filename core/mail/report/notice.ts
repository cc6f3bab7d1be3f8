import { ADDRESS } from './fields.js';

const MAX_LINE = 1000;
const MAX_WORDS = 4000;

const COPY_STARTS = new RegExp(
  [
    '^(?:received|return-path|dkim-signature) ?:',
    '^[ |*=-]{0,40}(?:original (?:message|mail)(?: headers| follows| info)?|(?:unsent|returned|undelivered) message(?: follows)?|message (?:headers?|text) follows?)[ :.|*=-]{0,40}$',
    '^[ -]{0,40}(?:this is|below this line is|the header of|enclosed (?:is|are)|included is) .{0,30}(?:copy of|original|headers? of)',
  ].join('|'),
  'i',
);
// Servers list the recipients at the start of a line, or else name them after a few usual words.
const LISTED = new RegExp(`^[\\s<"'*•>-]{0,24}(?:\\d{3} (?:[\\d.]{5,9} )?<?)?(${ADDRESS.source})`, 'u');
const INTRODUCED = new RegExp(
  `(?:(?:recipients?|(?<!sender'?s? |from |return )address(?:es)?|user|rcpt to)[ :]{1,4}|(?:deliver(?:ed|y|ing)?|message|mail|sent) (?:to|for):? {1,4})[<"']{0,2}(${ADDRESS.source})`,
  'iu',
);
const FAILED =
  /\b(?:not|n't|unable to|failed to) (?:be(?:en)? |yet |able to ){0,3}(?:deliver|reach|sen[dt])|n't (?:be )?(?:deliver|found|able)|undeliver|deliver[^.]{0,80}(?:fail|error|problem)|(?:permanent|fatal)[^.]{0,20}(?:error|failure)|unknown (?:user|recipient)|user unknown|no such user|mailbox (?:is )?full|\b5\d\d[ -]#?5\.\d\.\d/i;
const DELAYED =
  /warning(?: message)? only|only a (?:warning|temporary)|(?:has been|is|was) delayed|not yet been delivered|n't been delivered yet|will (?:be retried|retry|keep trying|continue to (?:try|attempt))|attempts will continue|still being retried/i;
const DELAY_SUBJECT = /^(?:warning\b|(?:delivery |message )?delayed)|\(delay\)$/i;

/** Splits a bounce's text into the server's own words and the copy of the message, whose text must not count. */
export function splitNotice(text: string): { notice: string; copy: string } {
  const lines = text.split('\n').map((line) => line.slice(0, MAX_LINE).trimEnd());
  const found = lines.findIndex((line) => COPY_STARTS.test(line));
  const end = found < 0 ? lines.length : found;
  return { notice: lines.slice(0, end).join('\n'), copy: lines.slice(end).join('\n') };
}

export function kindOfNotice(notice: string, subject: string): 'bounce' | 'delay' | undefined {
  // Some servers repeat the original's subject, which may say anything.
  const words = notice.replace(/^.{0,20}\bsubject\b.*/gim, '').replace(/\s+/g, ' ');
  if (DELAYED.test(words) || DELAY_SUBJECT.test(subject)) return 'delay';
  return FAILED.test(words) ? 'bounce' : undefined;
}

export interface Mention {
  address: string;
  /** The text from each place that names it up to the next recipient. */
  words: string;
}

function mentionsBy(pattern: RegExp, notice: string, others: ReadonlySet<string>): Map<string, Mention> {
  const mentions = new Map<string, Mention>();
  let current: Mention | undefined;
  let indent = 0;
  for (const line of notice.split('\n')) {
    const address = line.includes('@') ? pattern.exec(line)?.[1] : undefined;
    const depth = line.length - line.trimStart().length;
    // A line that is indented further goes on with the explanation, which may quote any address.
    const goesOn = pattern === LISTED && current !== undefined && depth > indent;
    if (address && !goesOn && !others.has(address.toLowerCase())) {
      current = mentions.get(address.toLowerCase()) ?? { address, words: '' };
      mentions.set(address.toLowerCase(), current);
      indent = depth;
    }
    if (current && current.words.length < MAX_WORDS) current.words += ` ${line}`;
  }
  for (const mention of mentions.values()) {
    const [start = '', first] = /^\s*<?([^\s<>:]+)>?(?:<mailto:[^\s<>]+>)?[:.]*/.exec(mention.words) ?? [];
    if (first === mention.address) mention.words = mention.words.slice(start.length);
  }
  return mentions;
}

/** The recipients that a notice names, by their address in lower case. `others` are known to be none. */
export function mentionsIn(notice: string, others: ReadonlySet<string>): Map<string, Mention> {
  const listed = mentionsBy(LISTED, notice, others);
  return listed.size > 0 ? listed : mentionsBy(INTRODUCED, notice, others);
}
