const MONTHS = ['jan', 'feb', 'mar', 'apr', 'may', 'jun', 'jul', 'aug', 'sep', 'oct', 'nov', 'dec'];

// Hours east of UTC. CST and its like are North American by RFC 5322 §4.3; IST is taken to be India's.
const ZONES: readonly (readonly [hours: number, names: string])[] = [
  [-10, 'HST'],
  [-9, 'AKST'],
  [-8, 'PST AKDT'],
  [-7, 'MST PDT'],
  [-6, 'CST MDT'],
  [-5, 'EST CDT'],
  [-4, 'AST EDT'],
  [-3.5, 'NST'],
  [-3, 'ADT ART BRT'],
  [-2.5, 'NDT'],
  [-2, 'BRST'],
  [1, 'BST CET MET MEZ WAT WEST'],
  [2, 'CAT CEDT CEST EET MEST MESZ SAST'],
  [3, 'EAT EEST IDT MSK TRT'],
  [4, 'MSD'],
  [5, 'PKT'],
  [5.5, 'IST'],
  [7, 'ICT WIB'],
  [8, 'AWST HKT MYT PHT SGT'],
  [9, 'JST KST'],
  [9.5, 'ACST'],
  [10, 'AEST'],
  [10.5, 'ACDT'],
  [11, 'AEDT'],
  [12, 'NZST'],
  [13, 'NZDT'],
];

function minutesEast(zone: string): number {
  const [, sign, hours, minutes = '0'] = /([+-]) ?(\d\d?):?(\d\d)?(?!\d)/.exec(zone) ?? [];
  if (sign) return Number(`${sign}1`) * (Number(hours) * 60 + Number(minutes));
  const words: string[] = zone.toUpperCase().match(/[A-Z]+/g) ?? [];
  const named = ZONES.find(([, names]) => names.split(' ').some((name) => words.includes(name)))?.[0];
  // RFC 5322 §4.3: an unknown zone counts as UTC.
  return named === undefined ? 0 : (named + (words.includes('DST') ? 1 : 0)) * 60;
}

/** Year, month from 0 and day, from the text before the time, or for asctime's year from that after it. */
function dayOf(before: string, after: string): (number | undefined)[] {
  const numbers = (before.match(/\d+/g) ?? []).map(Number);
  // The last such word, since "mar" also starts Tuesday in French, Italian and Spanish.
  const month = (before.toLowerCase().match(/[a-z]+/g) ?? [])
    .map((word) => MONTHS.indexOf(word.slice(0, 3)))
    .findLast((index) => index >= 0);
  const [first = 0, second, third] = numbers;
  if (month !== undefined) {
    return first > 31
      ? [first, month, second]
      : [second ?? Number(/(?<![\d+:-])\d{4}\b/.exec(after)?.[0]), month, first];
  }
  if (second === undefined) return [];
  if (first > 31) return [first, second - 1, third];
  return first > 12 || /\d\.\d/.test(before) ? [third, second - 1, first] : [third, first - 1, second];
}

/** A Date header in the forms that mailers write. The result never depends on this machine's zone. */
export function readDate(header = ''): Date | undefined {
  const text = header.slice(0, 200);
  const time =
    /(?<![\d+-])(\d\d?) ?: ?(\d\d?)(?: ?: ?(\d\d?)(\.\d+)?)?(?: ?([ap])m\b)?/i.exec(text) ??
    /(?<=\d{4} +)(\d\d?)\.(\d\d)(?:\.(\d\d))?/.exec(text);
  const [written = '', hour = '0', minute = '0', second = '0', fraction = '', half] = time ?? [];
  const after = time ? text.slice(time.index + written.length) : '';
  const [year, month, day] = dayOf(text.slice(0, time?.index).replace(/\([^()]*\)/g, ' '), after);
  if (year === undefined || month === undefined || day === undefined) return undefined;
  // RFC 5322 §4.3, for years of two and three digits.
  const fullYear = year < 50 ? year + 2000 : year < 1000 ? year + 1900 : year;
  const hours = half ? (Number(hour) % 12) + (half.toLowerCase() === 'p' ? 12 : 0) : Number(hour);
  const midnight = new Date(Date.UTC(fullYear, month, day));
  if (midnight.getUTCMonth() !== month || hours > 24 || Number(minute) > 59 || Number(second) > 60) return undefined;
  const minutes = hours * 60 + Number(minute) - minutesEast(after);
  return new Date(midnight.getTime() + Math.round((minutes * 60 + Number(second + fraction)) * 1000));
}
