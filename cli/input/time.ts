import { PosthornError } from '../../core/index.js';

const UNIT_MS: Readonly<Record<string, number>> = { s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000, w: 604_800_000 };
const ISO = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(:\d\d(?:\.\d+)?)? ?(Z|UTC|[+-]\d\d(?::?\d\d)?)?)?$/i;

/** An ISO 8601 time, or an offset from now. Only with `localByDefault` may the zone or the time of day be left out. */
export function parseTime(flag: string, given: string, { localByDefault }: { localByDefault: boolean }): Date {
  const text = given.trim();
  const invalid = (reason: string, example = '2027-01-31T09:00+01:00'): PosthornError =>
    new PosthornError('invalid-input', `--${flag} ${JSON.stringify(given)} ${reason}`, {
      hint: `Write it as ${example}, or from now as +90m, +2h or -1d.`,
    });

  const [, amount, unit = ''] = /^([+-]\d{1,6})([smhdw])$/.exec(text) ?? [];
  if (amount) return new Date(Date.now() + Number(amount) * (UNIT_MS[unit] ?? 0));

  const [, day, minute, seconds = ':00', zone] = ISO.exec(text) ?? [];
  if (!day) {
    const numeric = /^\d\d?[/.-]\d\d?[/.-]\d{2,4}/.test(text);
    throw invalid(numeric ? 'is ambiguous: either the day or the month may come first' : 'is not a date and time');
  }
  const wall = `${day}T${minute ?? '00:00'}${seconds}`;
  // Date would turn 30 February into a day of March.
  if (new Date(`${wall}Z`).toJSON()?.slice(0, 16) !== wall.slice(0, 16)) throw invalid('is not in the calendar');
  if (zone) {
    const time = new Date(
      wall + (/^[ZU]/i.test(zone) ? 'Z' : `${zone.slice(0, 3)}:${zone[3] ? zone.slice(-2) : '00'}`),
    );
    if (Number.isNaN(time.getTime())) throw invalid('has a time zone that does not exist');
    return time;
  }
  const local = new Date(wall);
  if (localByDefault) return local;
  const example = `${day}T${minute ?? '09:00'}${offsetOf(local)}`;
  throw invalid(`is ambiguous: it has no ${minute ? 'time zone' : 'time of day and no time zone'}`, example);
}

function offsetOf(date: Date): string {
  const minutes = date.getTimezoneOffset();
  return minutes === 0 ? 'Z' : (minutes > 0 ? '-' : '+') + new Date(Math.abs(minutes) * 60_000).toJSON().slice(11, 16);
}
