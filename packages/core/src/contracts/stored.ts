import { type GenericSchema, getDotPath, safeParse } from 'valibot';
import { withCode } from './errors';

/**
 * Checks a value that was read from storage against a valibot schema, and gives the schema's output.
 * `describe` turns the first fault, such as "its field lines.0.id is missing", into the error's
 * message, or into the error itself. The fault never quotes the value, which may be secret.
 */
export function parseStored<T>(
  schema: GenericSchema<unknown, T>,
  value: unknown,
  describe: (fault: string) => string | Error,
): T {
  const result = safeParse(schema, value, { abortEarly: true });
  if (result.success) return result.output;
  const [issue] = result.issues;
  const path = getDotPath(issue);
  const subject = path === null ? 'its content' : `its field ${path}`;
  const wanted = issue.expected ? ` (expected ${issue.expected})` : '';
  const described = describe(
    issue.input === undefined ? `${subject} is missing` : `${subject} is not valid${wanted}`,
  );
  throw withCode(
    'PRIVGRAD_DAMAGED',
    typeof described === 'string' ? new Error(described) : described,
  );
}
