// Finds what release 1 offered and is now gone or narrower. test/api/release-1 holds that release's reports, examples
// and type checks, which are never edited.
import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ts } from './api-docs.mjs';

const RELEASE = 'test/api/release-1';

/** Each command, and each command with each of its flags. */
const usages = (report) =>
  report.split('\n').flatMap((line) => {
    const [command, ...flags] = line.split(/ (?=--)/);
    return [command, ...flags.map((flag) => `${command} ${flag}`)];
  });

function lostCommands(report) {
  const current = new Set(usages(report));
  const released = usages(readFileSync(join(RELEASE, 'commands.txt'), 'utf8'));
  return released.filter((usage) => !current.has(usage)).map((usage) => `${usage} is gone`);
}

/** Walks the released types beside today's. Generic parameters are left to the programs that must still compile. */
function lostTypes(entry, folder) {
  const releasedEntry = join(folder, 'released.d.ts');
  writeFileSync(releasedEntry, readFileSync(join(RELEASE, 'types.md'), 'utf8').split(/^```.*$/m)[1]);
  const options = { module: ts.ModuleKind.NodeNext, strict: true, types: ['node'] };
  const program = ts.createProgram([releasedEntry, entry], options);
  const checker = program.getTypeChecker();
  const resolve = (symbol) => (symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol);
  const typeOf = (symbol) => checker.getTypeOfSymbol(symbol);
  const isReleased = (symbol) => symbol?.declarations?.some((node) => node.getSourceFile().fileName === releasedEntry);
  // A symbol's name ends in a number that differs from one declaration to the next.
  const nameOf = (symbol) => symbol.name.replace(/@\d+$/, '');
  const isOptional = (symbol) => symbol.flags & ts.SymbolFlags.Optional;
  const isObject = (type) => type.flags & (ts.TypeFlags.Object | ts.TypeFlags.Intersection);
  const membersOf = (type) => (type.isUnion() ? type.types : [type]);
  const compared = new Map();

  /** The faults of the closest candidate, which are none if any candidate fits. */
  const closest = (candidates, faultsOf, otherwise) =>
    candidates.map(faultsOf).sort((one, other) => one.length - other.length)[0] ?? [otherwise];

  function compare(old, now, path) {
    if (old === now || now.flags & (ts.TypeFlags.Unknown | ts.TypeFlags.Any)) return [];
    // Release 1's programs give no argument to a type parameter that was added since, so they get its default.
    if (membersOf(now).some((member) => member.isTypeParameter() && member.getDefault() === old)) return [];
    const key = `${old.id} ${now.id}`;
    if (compared.has(key)) return compared.get(key);
    // A type that contains itself fits until shown otherwise.
    compared.set(key, []);
    const faults = membersOf(old).flatMap((member) => {
      if (member.flags & ts.TypeFlags.Instantiable || (checker.isTypeAssignableTo(member, now) && !isObject(member)))
        return [];
      const candidates = isObject(member) ? membersOf(now).filter(isObject) : [];
      const lost = `${path} no longer includes ${checker.typeToString(member)}`;
      return closest(candidates, (candidate) => compareObjects(member, candidate, path), lost);
    });
    compared.set(key, faults);
    return faults;
  }

  function compareObjects(old, now, path) {
    if (old === now) return [];
    if (old.target && old.target === now.target && old.objectFlags & ts.ObjectFlags.Reference) {
      // The same outside type, such as a Promise or an array. Only what it holds can differ.
      const held = checker.getTypeArguments(now);
      return checker.getTypeArguments(old).flatMap((type, index) => compare(type, held[index] ?? type, path));
    }
    const members = checker
      .getPropertiesOfType(old)
      .filter((member) => isReleased(member) && !member.name.includes('#'));
    return [
      ...members.flatMap((member) => {
        const name = `${path}.${nameOf(member)}`;
        const current = checker.getPropertiesOfType(now).find((candidate) => nameOf(candidate) === nameOf(member));
        if (!current) return [`${name} is gone`];
        if (isOptional(member) && !isOptional(current)) return [`${name} is no longer optional`];
        return compare(typeOf(member), typeOf(current), name);
      }),
      ...[ts.SignatureKind.Call, ts.SignatureKind.Construct].flatMap((kind) =>
        checker.getSignaturesOfType(old, kind).flatMap((signature) => {
          const faultsOf = (candidate) => compareSignatures(signature, candidate, path);
          return closest(checker.getSignaturesOfType(now, kind), faultsOf, `${path} can no longer be called`);
        }),
      ),
    ];
  }

  function compareSignatures(old, now, path) {
    if (now.minArgumentCount > old.minArgumentCount) return [`${path} needs more arguments`];
    return [
      ...old.parameters.flatMap(({ name }, index) =>
        index < now.parameters.length
          ? compare(old.getTypeParameterAtPosition(index), now.getTypeParameterAtPosition(index), `${path}(${name})`)
          : [`${path}(${name}) is gone`],
      ),
      ...compare(old.getReturnType(), now.getReturnType(), `${path}()`),
    ];
  }

  function compareExports(oldModule, module, prefix) {
    return checker.getExportsOfModule(oldModule).flatMap((exported) => {
      const path = `${prefix}${exported.name}`;
      const found = checker.tryGetMemberInModuleExports(exported.name, module);
      const [old, now] = [resolve(exported), found && resolve(found)];
      if (!now) return [`${path} is gone`];
      if (!prefix) return compareExports(old, now, `${path}.`);
      const meanings = [
        [ts.SymbolFlags.Value, typeOf],
        [ts.SymbolFlags.Type, (symbol) => checker.getDeclaredTypeOfSymbol(symbol)],
      ].filter(([flags]) => old.flags & flags);
      return meanings.flatMap(([flags, read]) =>
        now.flags & flags ? compare(read(old), read(now), path) : [`${path} is gone`],
      );
    });
  }

  const [oldRoot, root] = [releasedEntry, entry].map((file) =>
    checker.getSymbolAtLocation(program.getSourceFile(file)),
  );
  return [...new Set(compareExports(oldRoot, root, ''))];
}

function brokenPrograms() {
  const { status, stdout, stderr } = spawnSync('npx', ['tsc', '-p', RELEASE], { encoding: 'utf8' });
  return status === 0 ? [] : [`its programs no longer compile:\n${stdout}${stderr}`];
}

/** One line for each break. `entry` declares every subpath as a namespace, and `folder` is for scratch files. */
export const breaksOfRelease1 = ({ entry, folder, commands }) =>
  [...lostTypes(entry, folder), ...lostCommands(commands), ...brokenPrograms()].map((fault) => `Release 1: ${fault}`);
