import { version } from '../../package.json';
import { COMMANDS, type Command } from './commands';
import type { Outcome } from './outcome';
import { Interruption } from './errors';
import { UsageError, dashed, parseFlags, toggle } from './flags';

/** Standard output and standard error. */
interface Streams {
  out(text: string): void;
  err(text: string): void;
  /** Resolves once the output has left the process, and rejects if it could not. */
  flush?(): Promise<void>;
}

const COMMON = { json: toggle('Print one JSON object'), help: toggle('Show this help') };

function columns(rows: readonly (readonly [string, string])[]): string {
  const width = Math.max(...rows.map(([left]) => left.length));
  return rows.map(([left, right]) => `  ${left.padEnd(width)}  ${right}\n`).join('');
}

function overview(): string {
  const commands = columns(Object.entries(COMMANDS).map(([name, c]) => [name, c.summary]));
  return (
    'Differentially private training.\n\nUsage: privgrad COMMAND [options]\n\n' +
    `${commands}\nExample: privgrad train data.csv --target income --epsilon 1 --out model\n` +
    'Every command takes --help and --json. privgrad --version prints the version.\n'
  );
}

function helpOf(name: string, { summary, operands, flags }: Command): string {
  const options = Object.entries({ ...flags, ...COMMON }).map(
    ([key, { value = '', help }]) => [`--${dashed(key)} ${value}`, help] as const,
  );
  const usage = ['privgrad', name, ...operands, '[options]'].join(' ');
  return `${summary}.\n\nUsage: ${usage}\n\n${columns(options)}`;
}

/** Text from a file must not reach a terminal as escape codes. */
const plain = (text: string): string => text.replace(/(?![\n\t])\p{Cc}/gu, '\uFFFD');

const toJson = (fields: object): string =>
  `${JSON.stringify(fields, (_, value: unknown) => (value === Infinity ? 'Infinity' : value))}\n`;

function print({ facts, text, details }: Outcome, json: boolean, streams: Streams): void {
  if (json) return streams.out(toJson({ ...facts, ...details }));
  const lines = Object.entries(facts).map(([name, value]) => {
    const shown = Array.isArray(value) ? value.join(', ') : String(value ?? '');
    return shown && plain(`${name}: ${shown}\n`);
  });
  if (text === undefined) return streams.out(lines.join(''));
  streams.out(plain(text));
  streams.err(lines.join(''));
}

async function dispatch([name, ...args]: readonly string[], streams: Streams): Promise<number> {
  if (!Object.hasOwn(COMMANDS, name)) {
    throw new UsageError(`"${name}" is not a command. Use ${Object.keys(COMMANDS).join(', ')}.`);
  }
  const command = COMMANDS[name];
  if (args.includes('--help') || args.includes('-h')) {
    streams.out(helpOf(name, command));
    return 0;
  }
  const { values, operands } = parseFlags(args, { ...command.flags, ...COMMON });
  if (operands.length !== command.operands.length) {
    const wanted = command.operands.join(' and ') || 'only options';
    throw new UsageError(`${name} takes ${wanted}, but got ${operands.join(' ') || 'none'}.`);
  }
  const warn = (message: string): void =>
    streams.err(plain(`privgrad: ${message.replace(/^privgrad: /, '')}\n`));
  const outcome = await (await command.load())(values, operands, warn);
  print(outcome, values.json, streams);
  await streams.flush?.();
  outcome.finish?.();
  return outcome.failed ? 1 : 0;
}

/** Runs the command, and gives its exit code: 0, 1 for a failure, or 2 for a wrong command line. */
export async function run(args: readonly string[], streams: Streams): Promise<number> {
  const [first, second] = args;
  if (first === undefined) {
    streams.err(overview());
    return 2;
  }
  if (first === 'help' && second !== undefined) return run([second, '--help'], streams);
  if (first === '--json' && second !== undefined && second !== first) {
    return run([second, first, ...args.slice(2)], streams);
  }
  if (['help', '--help', '-h', '--version'].includes(first)) {
    streams.out(first === '--version' ? `${version}\n` : overview());
    return 0;
  }
  try {
    return await dispatch(args, streams);
  } catch (error) {
    const message = error instanceof Error ? error.message : String(error);
    const topic = Object.hasOwn(COMMANDS, first) ? `${first} ` : '';
    const hint = error instanceof UsageError ? `\nSee privgrad ${topic}--help.` : '';
    streams.err(plain(`privgrad: ${message}${hint}\n`));
    if (args.includes('--json')) streams.out(toJson({ error: message }));
    if (error instanceof Interruption) return error.exitCode;
    return error instanceof UsageError ? 2 : 1;
  }
}
