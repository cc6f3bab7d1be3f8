const pollMs = 750;
const status = document.getElementById('status');
let shown = '';
let latest = 0;
let noticeUntil = 0;

function localiseTimes(root) {
  for (const time of root.querySelectorAll('time')) {
    const date = new Date(time.dateTime);
    time.textContent = date.toLocaleTimeString([], { hour: 'numeric', minute: '2-digit' });
    time.title = date.toLocaleString();
  }
}

/** Touches only what differs, so that scrolling, typing and a playing video are left alone. */
function patch(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (!old.hasAttribute('data-live')) {
    old.replaceWith(fresh);
    return;
  }
  const wanted = [...fresh.children];
  const ids = new Set(wanted.map(({ id }) => id));
  for (const child of [...old.children]) if (!ids.has(child.id)) child.remove();
  const kept = new Map([...old.children].map((child) => [child.id, child]));
  wanted.forEach((child, index) => {
    const match = kept.get(child.id);
    if (!match || old.children[index] !== match) old.insertBefore(match ?? child, old.children[index] ?? null);
    if (match) patch(match, child);
  });
}

function report(text, state) {
  if (state === 'live' && Date.now() < noticeUntil) return;
  if (state === 'notice') noticeUntil = Date.now() + 3000;
  if (status.textContent !== text) status.textContent = text;
  status.className = state;
}

async function refresh() {
  const turn = ++latest;
  const text = await (await fetch(location.href)).text();
  if (turn !== latest || text === shown) return;
  shown = text;
  const fresh = new DOMParser().parseFromString(text, 'text/html');
  const focused = document.activeElement?.id;
  localiseTimes(fresh);
  for (const id of ['sections', 'main']) patch(document.getElementById(id), fresh.getElementById(id));
  if (focused) document.getElementById(focused)?.focus({ preventScroll: true });
}

const stopped = () => report('Sandbox stopped', 'stopped');

async function poll() {
  if (!document.hidden) await refresh().then(() => report('Live', 'live'), stopped);
  setTimeout(poll, pollMs);
}

async function submit(form, button) {
  const body = new URLSearchParams(new FormData(form, button));
  const response = await fetch(form.action, { method: 'POST', body });
  const notice = response.ok ? button?.dataset.done : (await response.json()).error;
  if (notice) report(notice, 'notice');
  if (response.ok) form.reset();
  await refresh();
}

document.addEventListener('submit', (event) => {
  if (event.target.method !== 'post') return;
  event.preventDefault();
  submit(event.target, event.submitter).catch(stopped);
});

const openRow = () => document.querySelector('.row[aria-current]');
const shortcuts = new Map([
  ['j', () => openRow()?.nextElementSibling?.click()],
  ['k', () => openRow()?.previousElementSibling?.click()],
  ['/', () => document.querySelector('[type=search]')?.focus()],
]);

document.addEventListener('keydown', (event) => {
  const shortcut = shortcuts.get(event.key);
  if (!shortcut || event.ctrlKey || event.metaKey || event.altKey || event.target.matches('input')) return;
  event.preventDefault();
  shortcut();
});

localiseTimes(document);
openRow()?.scrollIntoView({ block: 'nearest' });
poll();
