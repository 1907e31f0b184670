import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';

export interface Selection {
  /** Only those that the filters let through, so that a chore never reaches something that is out of sight. */
  readonly chosen: readonly string[];
  /** A box that ticks or clears all of these names. */
  boxFor(names: readonly string[], label: string): VNode;
}

export function useSelection(offered: readonly string[]): Selection {
  const [ticked, setTicked] = useState<ReadonlySet<string>>(new Set());
  return {
    chosen: offered.filter((name) => ticked.has(name)),
    boxFor(names, label) {
      const count = names.filter((name) => ticked.has(name)).length;
      const isWhole = count > 0 && count === names.length;
      const toggle = (): void => {
        const next = new Set(ticked);
        for (const name of names) next[isWhole ? 'delete' : 'add'](name);
        setTicked(next);
      };
      return (
        <label class="pick">
          <input
            type="checkbox"
            aria-label={label}
            checked={isWhole}
            indeterminate={count > 0 && !isWhole}
            onChange={toggle}
          />
        </label>
      );
    },
  };
}

interface BarProps {
  readonly selection: Selection;
  readonly offered: readonly string[];
  readonly children: ComponentChildren;
}

/** The chores for what is selected. They are disabled while nothing is. */
export function SelectionBar({ selection: { chosen, boxFor }, offered, children }: BarProps): VNode {
  return (
    <div class="selection-bar">
      {boxFor(offered, 'Select all')}
      <span role="status">{chosen.length > 0 ? `${chosen.length} selected` : `Select all ${offered.length}`}</span>
      <fieldset class="actions" aria-label="Chores for the selection" disabled={chosen.length === 0}>
        {children}
      </fieldset>
    </div>
  );
}
