import { inspect } from 'node:util';

const SECRET = /(Token|Secret|Verifier|privateKey|^nonce|^state)$/;

/** Keeps an object's secrets out of `console.log` and `util.inspect`. Reading and `JSON.stringify` still work. */
export function maskOnInspect<Value extends object>(value: Value): Value {
  const masked = (): object =>
    Object.fromEntries(
      Object.entries(value).map(([key, item]) => [key, item && SECRET.test(key) ? '[redacted]' : item]),
    );
  return Object.defineProperty(value, inspect.custom, { value: masked, configurable: true });
}
