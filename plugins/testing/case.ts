/** One check of a conformance suite. Give `name` and `run` to any test runner; `run` rejects if the check fails. */
export interface TestCase {
  /** Says what the check verifies. */
  readonly name: string;
  /** Runs the check, and rejects if it fails. */
  run(): Promise<void>;
}
