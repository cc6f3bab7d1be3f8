// Compares what programs depend on (types, commands and flags) with the reports in test/api. --write updates them.
// It also fails for missing doc comments, and for anything of release 1 that is gone.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { Extractor, ExtractorConfig } from '@microsoft/api-extractor';
import { breaksOfRelease1 } from './api-compatibility.mjs';
import { missingDocs } from './api-docs.mjs';

const { exports } = JSON.parse(readFileSync('package.json', 'utf8'));
const entries = Object.entries(exports).filter(([, file]) => file.endsWith('.js'));

/** One report for all subpaths, each as a namespace, so that the types they share appear once. */
function typeReport(entry, folder) {
  const lines = entries.map(([subpath, file]) => {
    const name = `posthorn${subpath.slice(1).replace('/', '_')}`;
    return `import * as ${name} from '${file.replace('./dist', '..')}';\nexport { ${name} };`;
  });
  writeFileSync(entry, lines.join('\n'));
  const silent = { default: { logLevel: 'none' } };
  const config = ExtractorConfig.prepare({
    packageJsonFullPath: resolve('package.json'),
    configObject: {
      projectFolder: resolve('.'),
      mainEntryPointFilePath: entry,
      newlineKind: 'lf',
      compiler: {
        overrideTsconfig: { files: [entry], compilerOptions: { module: 'nodenext', strict: true, skipLibCheck: true } },
      },
      apiReport: {
        enabled: true,
        reportFileName: 'types',
        includeForgottenExports: true,
        reportFolder: folder,
        reportTempFolder: folder,
      },
      messages: { extractorMessageReporting: silent, tsdocMessageReporting: silent },
    },
  });
  Extractor.invoke(config, { localBuild: true, messageCallback: (message) => (message.handled = true) });
  return readFileSync(join(folder, 'types.api.md'), 'utf8');
}

function commandReport(path = []) {
  const help = execFileSync(process.execPath, ['dist/cli/main.js', ...path, '--help'], { encoding: 'utf8' });
  const terms = [...help.split('\nExamples:')[0].matchAll(/^ {2}(?:-\w, )?((?:--)?[a-z][\w-]*)/gm)].map(
    ([, term]) => term,
  );
  const flags = terms.filter((term) => term.startsWith('--'));
  const commands = help.includes('[command]') ? terms.filter((term) => !flags.includes(term) && term !== 'help') : [];
  const line = [...new Set(['posthorn', ...path]), ...flags.toSorted()].join(' ');
  return `${line}\n${commands.map((name) => commandReport([...path, name])).join('')}`;
}

const folder = mkdtempSync(resolve('dist/report-'));
try {
  const entry = join(folder, 'entry.d.ts');
  const types = typeReport(entry, folder);
  const commands = commandReport();
  const faults = missingDocs(entries.map(([, file]) => resolve(file.replace(/\.js$/, '.d.ts'))));
  faults.push(...breaksOfRelease1({ entry, folder, commands }));
  const reports = {
    'types.md': types.replace(/^ *\/\/ (@public|\(undocumented\)).*\n/gm, ''),
    'commands.txt': commands,
  };
  for (const [name, text] of Object.entries(reports)) {
    const file = `test/api/${name}`;
    if (process.argv.includes('--write')) writeFileSync(file, text);
    else if (readFileSync(file, 'utf8') !== text) faults.push(`${file} is out of date: run "npm run api -- --write"`);
  }
  console.log(faults.join('\n') || 'The API is as its reports say');
  process.exitCode = faults.length === 0 ? 0 : 1;
} finally {
  rmSync(folder, { recursive: true });
}
