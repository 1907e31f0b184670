// The small parts from which the pages are built. Nothing is ever parsed as HTML, so users' text stays text.
import type { ComponentChildren, VNode } from 'preact';
import { useId, useState } from 'preact/hooks';
import { messageOf } from '../../base/errors.js';
import { pathOf, post } from './api.js';
import { type Chore, useLab } from './lab.js';
import { inPageWords } from './wording.js';

/** The most rows that are drawn at first, and that each "Show more" adds. */
const PAGE_ROWS = 200;

interface Parent {
  readonly children?: ComponentChildren;
}

export type Tone = 'good' | 'note' | 'warning' | 'problem';

export const Badge = ({ tone, children }: Parent & { tone?: Tone }): VNode => (
  <span class={`badge ${tone ?? ''}`}>{children}</span>
);

export const Hint = ({ children }: Parent): VNode => <p class="faint">{children}</p>;

export const Failure = ({ children }: Parent): VNode | null =>
  children ? (
    <p class="failure" role="alert">
      {typeof children === 'string' ? inPageWords(children) : children}
    </p>
  ) : null;

export const DiskLink = ({ name }: { name: string }): VNode => <a href={`#${pathOf('disk', name)}`}>{name}</a>;

/** The top of a page. Its heading takes the focus when the page is opened. */
export const PageHead = ({ title, about, children }: Parent & { title: string; about?: ComponentChildren }): VNode => (
  <div class="page-head">
    <div>
      <h1 tabIndex={-1}>{title}</h1>
      <p class="faint">{about}</p>
    </div>
    <div class="actions">{children}</div>
  </div>
);

export function Card({ title, side, children }: Parent & { title: string; side?: ComponentChildren }): VNode {
  const id = useId();
  return (
    <section class="card" aria-labelledby={id}>
      <div class="card-head">
        <h2 id={id}>{title}</h2>
        <div class="actions">{side}</div>
      </div>
      {children}
    </section>
  );
}

interface ButtonProps extends Parent {
  readonly look?: 'primary' | 'risky';
  /** Its full name, where its words need their row to make sense. */
  readonly label?: string;
  readonly disabled?: boolean;
}

export const Button = ({ look, label, ...rest }: ButtonProps & { onClick(): unknown }): VNode => (
  <button type="button" class={look} aria-label={label} {...rest} />
);

export function ChoreButton({ chore, ...rest }: ButtonProps & { chore(): Chore }): VNode {
  const { begin } = useLab();
  return <Button {...rest} onClick={() => begin(chore())} />;
}

/** For a dialog that shows settings. They are fetched when it opens, by a POST that changes nothing. */
export function SettingsButton<Now>({
  path,
  body = {},
  chore,
  ...rest
}: ButtonProps & { path: string; body?: object; chore(now: Now): Chore }): VNode {
  const { begin, complain } = useLab();
  const open = (): Promise<void> =>
    post<Now>(path, body).then(
      (now) => begin(chore(now)),
      (error) => complain('Read the settings', messageOf(error)),
    );
  return <Button {...rest} onClick={open} />;
}

/** Cuts a long list short. The second part of the result is the button that shows more of it. */
export function usePaged<Row>(rows: readonly Row[]): [readonly Row[], VNode | null] {
  const [limit, setLimit] = useState(PAGE_ROWS);
  const more = (
    <p class="more">
      <span class="faint">
        Showing {limit} of {rows.length}.
      </span>
      <Button onClick={() => setLimit(limit + PAGE_ROWS)}>Show more</Button>
    </p>
  );
  return [rows.slice(0, limit), rows.length > limit ? more : null];
}

interface TableProps<Row> {
  readonly rows: readonly Row[];
  /** The cells by their headings. The column `Actions` has its heading only for screen readers. */
  readonly columns: Readonly<Record<string, (row: Row) => ComponentChildren>>;
  readonly empty?: string;
  /** Keeps the focus on a row while others come and go. */
  keyOf(row: Row): string | number;
}

/** On a phone, each row becomes a block. */
export function Table<Row>({ rows, columns, empty, keyOf }: TableProps<Row>): VNode {
  const [shown, more] = usePaged(rows);
  if (rows.length === 0) return <Hint>{empty}</Hint>;
  return (
    <>
      <table>
        <thead>
          <tr>
            {Object.keys(columns).map((heading) => (
              <th key={heading} scope="col">
                <span class={heading === 'Actions' ? 'unseen' : undefined}>{heading}</span>
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {shown.map((row) => (
            <tr key={keyOf(row)}>
              {Object.entries(columns).map(([heading, cell]) => (
                <td key={heading} data-heading={heading}>
                  {cell(row)}
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
      {more}
    </>
  );
}

/** Names and their values. One without a value is left out. */
export const Facts = ({ facts }: { facts: Readonly<Record<string, ComponentChildren>> }): VNode => (
  <dl class="facts">
    {Object.entries(facts).map(
      ([name, value]) =>
        value && (
          <div key={name}>
            <dt>{name}</dt>
            <dd>{value}</dd>
          </div>
        ),
    )}
  </dl>
);

export const Lines = ({ lines }: { lines: readonly string[] }): VNode => (
  <p class="lines">{lines.map(inPageWords).join('\n')}</p>
);
