// The fields of forms. They keep their own state, so a poll never disturbs somebody who is typing.
import type { ComponentChildren, InputHTMLAttributes, TargetedSubmitEvent, VNode } from 'preact';
import { useId } from 'preact/hooks';
import { plainLetters } from '../../base/names.js';
import type { Values } from './lab.js';

/** A value, and its words if they differ. */
export type Choice = string | readonly [value: string, words: string];

interface Labelled {
  readonly label: string;
  readonly name: string;
  readonly hint?: string;
}

type TextProps = Labelled &
  Pick<InputHTMLAttributes<HTMLInputElement>, 'required' | 'placeholder' | 'defaultValue' | 'autocomplete'> & {
    readonly isSecret?: boolean;
    readonly isDate?: boolean;
    readonly suggestions?: readonly string[];
  };

export function valuesOf(event: TargetedSubmitEvent<HTMLFormElement>): Values {
  event.preventDefault();
  return Object.fromEntries(new FormData(event.currentTarget)) as Values;
}

/** Undefined for a field that was left empty. */
export const given = (value: string | undefined): string | undefined => value?.trim() || undefined;

interface FieldProps extends Omit<Labelled, 'name'> {
  children(control: { id: string; 'aria-describedby'?: string }): ComponentChildren;
}

export function Field({ label, hint, children }: FieldProps): VNode {
  const id = useId();
  return (
    <div class="field">
      <label for={id}>{label}</label>
      {children({ id, 'aria-describedby': hint && `${id}-hint` })}
      {hint && <small id={`${id}-hint`}>{hint}</small>}
    </div>
  );
}

export const TextField = ({ label, hint, isSecret, isDate, suggestions, ...input }: TextProps): VNode => (
  <Field label={label} hint={hint}>
    {(control) => {
      const shared = { autocomplete: 'off', autocapitalize: 'none', spellcheck: false, ...control, ...input } as const;
      if (isSecret) return <input type="password" {...shared} />;
      if (isDate) return <input type="date" max="9999-12-31" {...shared} />;
      if (!suggestions) return <input type="text" {...shared} />;
      return (
        <>
          <input type="text" {...shared} list={`${control.id}-list`} />
          <datalist id={`${control.id}-list`}>
            <Options choices={suggestions} />
          </datalist>
        </>
      );
    }}
  </Field>
);

export const Options = ({ choices }: { choices: readonly Choice[] }): VNode => (
  <>
    {choices.map((choice) => {
      const [value, words] = typeof choice === 'string' ? [choice, choice] : choice;
      return (
        <option key={value} value={value}>
          {words}
        </option>
      );
    })}
  </>
);

/** It starts on its first choice. */
export const SelectField = ({ label, hint, name, choices }: Labelled & { choices: readonly Choice[] }): VNode => (
  <Field label={label} hint={hint}>
    {(control) => (
      <select name={name} {...control}>
        <Options choices={choices} />
      </select>
    )}
  </Field>
);

export const TickField = ({ label, name, ...input }: Labelled & { defaultChecked?: boolean }): VNode => (
  <label class="tick">
    <input type="checkbox" name={name} {...input} />
    {label}
  </label>
);

interface FilterProps {
  readonly label: string;
  readonly value: string;
  /** With none, it is a search box. */
  readonly choices?: readonly Choice[];
  onChange(value: string): void;
}

/** A control outside a form, which acts at once. */
export const Filter = ({ label, value, choices, onChange }: FilterProps): VNode =>
  choices ? (
    <select aria-label={label} value={value} onChange={({ currentTarget }) => onChange(currentTarget.value)}>
      <Options choices={choices} />
    </select>
  ) : (
    <input
      type="search"
      aria-label={label}
      placeholder={label}
      value={value}
      onInput={({ currentTarget }) => onChange(currentTarget.value)}
    />
  );

/** Case and accents do not count. An umlaut may also be typed with an e, as in mueller. */
export function matches(search: string, ...texts: readonly (string | null | undefined)[]): boolean {
  const text = texts.join(' ').normalize('NFKD');
  const wanted = plainLetters(search.trim());
  return [text, text.replaceAll('\u0308', 'e')].some((each) => plainLetters(each).includes(wanted));
}
