import type { PosthornError } from '../../errors/posthorn-error.js';

export interface Page {
  status: number;
  html: string;
  /** The application wrote the markup, and may load what it likes. */
  custom?: boolean | undefined;
}

const escapeHtml = (text: string): string => text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);

const STYLE = `
:root { color-scheme: light dark; --page: #f4f5f7; --card: #fff; --ink: #1c2128; --soft: #57606a; --line: #dde1e6; --good: #1a7f37; --bad: #c4302b }
@media (prefers-color-scheme: dark) { :root { --page: #14171c; --card: #1e232b; --ink: #e8ecf1; --soft: #a3adb9; --line: #343b45; --good: #4ac26b; --bad: #ff8078 } }
body { margin: 0; min-height: 100vh; display: grid; place-items: center; background: var(--page); color: var(--ink); font: 16px/1.5 system-ui, sans-serif }
main { box-sizing: border-box; width: min(30rem, 100vw - 2rem); margin: 1rem 0; padding: 2.5rem 2rem; background: var(--card); border: 1px solid var(--line); border-radius: 12px; text-align: center; overflow-wrap: anywhere }
h1, p { text-wrap: balance }
svg { width: 56px; height: 56px; fill: none; stroke: var(--bad); stroke-width: 1.5; stroke-linecap: round; stroke-linejoin: round }
svg.good { stroke: var(--good) }
h1 { margin: .75rem 0 .5rem; font-size: 1.4rem; line-height: 1.3 }
p { margin: .5rem 0 0; color: var(--soft) }
samp { display: block; margin-top: 1.25rem; padding: .75rem 1rem; background: var(--page); border-radius: 8px; font: 13px/1.5 ui-monospace, monospace; text-align: left }`;

function render(status: number, good: boolean, title: string, lines: (string | undefined)[], detail?: string): Page {
  const paragraphs = lines.map((line) => (line ? `<p>${escapeHtml(line)}</p>` : '')).join('');
  const mark = good ? 'm7.5 12.5 3 3 6-7' : 'M12 7v6m0 3.5v.1';
  const html = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${escapeHtml(title)}</title>
<style>${STYLE}</style>
<main>
<svg${good ? ' class="good"' : ''} viewBox="0 0 24 24" aria-hidden="true"><circle cx="12" cy="12" r="10"/><path d="${mark}"/></svg>
<h1>${escapeHtml(title)}</h1>
${paragraphs}${detail ? `<samp>${escapeHtml(detail)}</samp>` : ''}
</main>
</html>`;
  return { status, html };
}

/** `text` replaces the explanation under the heading. */
export function resultPage(service: string, error: PosthornError | undefined, text?: string): Page {
  if (!error) {
    return render(200, true, `Signed in to ${service}`, [text ?? 'You can close this tab and go back to the app.']);
  }
  const title = `Not signed in to ${service}`;
  return text === undefined
    ? render(400, false, title, [error.hint], error.message)
    : render(400, false, title, [text]);
}

export const unknownLoginPage = (): Page =>
  render(400, false, 'This link is not for the current sign-in', [
    'It may come from an earlier attempt. The app is still waiting: use the newest link that it gave you.',
  ]);
