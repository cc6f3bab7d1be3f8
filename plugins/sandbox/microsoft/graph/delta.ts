import { z } from 'zod';
import { json, type MockResponse, parseJson } from '../../harness/index.js';
import type { Change } from '../exchange/mailbox.js';
import { type Call, folderOf, idOf, method, preference, toList } from './api.js';
import { countIn, linkTo } from './collections.js';
import { fail } from './errors.js';
import { compileFilter } from './filter.js';
import { messageModel } from './message-query.js';
import { renderMessage } from './render.js';

/** All that a link stands for is in its token, so the sandbox keeps nothing for each round. */
const stateSchema = z.object({
  folder: z.string(),
  epoch: z.number(),
  /** The series of rounds that began with one request for everything, and this link's place in it. */
  series: z.number(),
  generation: z.number(),
  /** The version that the client knew when this round began. */
  known: z.number(),
  /** The version that this round has come to. */
  reached: z.number(),
  /** Removals up to this version are of messages that the client never saw. */
  firstSeen: z.number(),
  top: z.string().nullable(),
  select: z.string().nullable(),
  filter: z.string().nullable(),
  changeType: z.string().nullable(),
});
type State = z.infer<typeof stateSchema>;

function begin({ query, box }: Call, folder: string): State {
  const filter = query.get('$filter');
  if (query.has('$search') || (filter !== null && !/^receivedDateTime (?:ge|gt) \S+$/i.test(filter))) {
    fail('ErrorInvalidUrlQuery', 'Delta can be filtered only by receivedDateTime ge or gt.');
  }
  if (!/^receivedDateTime desc$/i.test(query.get('$orderby') ?? 'receivedDateTime desc')) {
    fail('ErrorInvalidUrlQuery', 'Delta can be ordered only by receivedDateTime desc.');
  }
  const options = { top: query.get('$top'), select: query.get('$select'), filter, changeType: query.get('changeType') };
  const series = box.deltaGenerations.size;
  box.deltaGenerations.set(series, 0);
  return { folder, epoch: box.epoch, series, generation: 0, known: 0, reached: 0, firstSeen: box.version, ...options };
}

function resume({ box, graph: { quirks } }: Call, folder: string, token: string): State {
  const { data: state } = stateSchema.safeParse(parseJson(Buffer.from(token, 'base64url')));
  if (!state) fail('BadRequest', 'Badly formed token.');
  const isKept =
    quirks.deltaLinksKept === 'all' || state.generation > (box.deltaGenerations.get(state.series) ?? 0) - 3;
  if (state.folder === folder && state.epoch === box.epoch && isKept) return state;
  return quirks.expiredDeltaAs400 ? fail('BadRequest', 'Badly formed token.') : fail('SyncStateNotFound');
}

function nextGeneration({ box, graph: { quirks } }: Call, { series, generation }: State): number {
  const highest = box.deltaGenerations.get(series) ?? 0;
  const next = 1 + (quirks.deltaLinksKept === 'three-rounds' ? highest : generation);
  box.deltaGenerations.set(series, Math.max(highest, next));
  return next;
}

function typeOf({ removed, since }: Change, { known }: State): string {
  if (removed) return 'deleted';
  return since > known ? 'created' : 'updated';
}

function delta(call: Call): MockResponse {
  const { query, box, graph } = call;
  const folder = folderOf(call);
  const token = query.get('$skiptoken') ?? query.get('$deltatoken');
  const state = token === null ? begin(call, folder.id) : resume(call, folder.id, token);
  const filter = state.filter === null ? undefined : compileFilter(state.filter, messageModel);
  const wanted = [...folder.changes.values()].filter(
    (change) =>
      (change.removed ? change.version > state.firstSeen : (filter?.test(change.item) ?? true)) &&
      (state.changeType === null || state.changeType === typeOf(change, state)),
  );
  const fresh = wanted.filter(({ version }) => version > state.reached);
  const size = Math.min(countIn(preference(call, 'odata.maxpagesize') ?? state.top, 10) || 10, 512);
  const shown = fresh.slice(0, size);
  const replays = graph.quirks.deltaReplays && query.has('$deltatoken');
  const replayed = replays ? wanted.filter(({ version }) => version <= state.reached).slice(-1) : [];
  const link = (name: string, next: Partial<State>): string =>
    linkTo(call, [[name, Buffer.from(JSON.stringify({ ...state, ...next })).toString('base64url')]]);
  return json(200, {
    value: [...replayed, ...shown].map(({ item, removed }) => ({
      '@odata.type': '#microsoft.graph.message',
      ...(removed
        ? { id: idOf(call, item), '@removed': { reason: 'deleted' } }
        : renderMessage(call, item, state.select)),
    })),
    ...(fresh.length > size
      ? { '@odata.nextLink': link('$skiptoken', { reached: shown.at(-1)?.version }) }
      : {
          '@odata.deltaLink': link('$deltatoken', {
            known: box.version,
            reached: box.version,
            generation: nextGeneration(call, state),
          }),
        }),
  });
}

export const deltaMethod = method('GET ~/messages/delta', 'changes', toList, (call) =>
  call.request.params.folder === undefined ? fail('BadRequest', 'Change tracking works on one folder.') : delta(call),
);
