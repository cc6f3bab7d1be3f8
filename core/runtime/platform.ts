/**
 * Whether this is Node itself. Deno, Bun and workerd offer `node:http` too, but their sockets' events differ, and they
 * may repeat a request. All of them name themselves in `navigator`, which Node 20 lacks.
 */
export function isNode(): boolean {
  const navigator: unknown = Reflect.get(globalThis, 'navigator');
  if (typeof navigator !== 'object' || navigator === null || !('userAgent' in navigator)) return true;
  return String(navigator.userAgent).startsWith('Node.js');
}
