// Finds what an editor would show no help for: public names and members with no doc comment, and main methods with no example or errors.
import { createRequire } from 'node:module';
import { relative } from 'node:path';

// TypeScript 7 has no compiler API, so this borrows the compiler that API Extractor brings.
export const ts = createRequire(import.meta.resolve('@microsoft/api-extractor'))('typescript');

/** What most applications call. Each needs `@example` and `@throws`, on at least one overload. */
const MAIN_METHODS = [
  'createPosthorn',
  'Accounts.login Accounts.beginLogin Accounts.finishLogin Accounts.add Accounts.token',
  'RestEmail.send RestEmail.list RestEmail.get RestEmail.reply RestEmail.watch',
  'TwitterClient.post TwitterClient.thread TwitterClient.search',
  'Outbox.add',
  'RestOAuth.login',
  'connectPosthorn',
].flatMap((line) => line.split(' '));

const isMember = (node) => ts.isTypeElement(node) || ts.isClassElement(node);
const isHidden = (node) =>
  ts.getCombinedModifierFlags(node) & ts.ModifierFlags.Private || (node.name && ts.isPrivateIdentifier(node.name));
const isOperation = (type) => /^(Call|Paged|Stream)Operation$/.test((type.typeName ?? type.qualifier)?.getText());
const sourceOf = (node) => relative('dist', node.getSourceFile().fileName).replace(/\.d\.ts$/, '.ts');
const isOurs = (node) => !sourceOf(node).startsWith('..') && !ts.isSourceFile(node);

function pathOf(node) {
  const names = [];
  for (let at = node; at; at = at.parent) if (at.name) names.unshift(at.name.getText());
  return names.join('.');
}

/** One line for each fault, starting with the source file. `files` are the declaration files of the entry points. */
export function missingDocs(files) {
  const program = ts.createProgram(files, { module: ts.ModuleKind.NodeNext, strict: true, types: ['node'] });
  const checker = program.getTypeChecker();
  const resolve = (symbol) => (symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol);
  const faults = new Set();
  const seen = new Set();
  const unmet = new Set(MAIN_METHODS);

  function check(symbol, node) {
    const path = pathOf(node);
    const report = (fault) => faults.add(`${sourceOf(node)}: ${path} has no ${fault}`);
    if (symbol.getDocumentationComment(checker).length === 0) report('doc comment');
    if (!MAIN_METHODS.includes(path)) return;
    unmet.delete(path);
    const tags = symbol.getJsDocTags(checker).map((tag) => tag.name);
    for (const tag of ['example', 'throws']) if (!tags.includes(tag)) report(`@${tag}`);
  }

  /** Checks the members under a declaration, and those of every type of ours that it mentions. */
  function visit(node) {
    if (seen.has(node) || (isMember(node) && isHidden(node))) return;
    seen.add(node);
    // An operation's schemas are for the surfaces. Applications see the client interface.
    if (isOperation(node.type ?? node)) return;
    if (isMember(node) && node.name && node.type?.kind !== ts.SyntaxKind.UndefinedKeyword) {
      check(checker.getSymbolAtLocation(node.name), node);
    }
    const name = node.typeName ?? node.exprName ?? node.qualifier ?? node.expression;
    // The keys of a zod enum are its values, and not fields.
    if (name?.getText().endsWith('ZodEnum')) return;
    const mentioned = name && checker.getSymbolAtLocation(name);
    if (mentioned) resolve(mentioned).declarations?.filter(isOurs).forEach(visit);
    // What a conditional type matches against is a pattern, and nobody hovers over its members.
    ts.forEachChild(node, (child) => void (child !== node.extendsType && visit(child)));
  }

  for (const file of files) {
    const module = checker.getSymbolAtLocation(program.getSourceFile(file));
    for (const symbol of checker.getExportsOfModule(module).map(resolve)) {
      for (const node of symbol.declarations.filter(isOurs)) {
        check(symbol, node);
        visit(node);
      }
    }
  }
  return [...[...faults].sort(), ...[...unmet].map((path) => `${path} is listed as a main method, and does not exist`)];
}
