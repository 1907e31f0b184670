/** A question to a person who has signed in at a machine. */
export interface Menu {
  readonly title: string;
  readonly labels: readonly string[];
  /** The machine answers by fetching `PATH/INDEX`. */
  readonly path: string;
}
