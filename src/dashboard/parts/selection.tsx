import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Seen } from '../../store/seen.js';
import { type Chore, LabContext, useLab } from './lab.js';

export interface Selection {
  readonly offered: readonly string[];
  /** Only those that the filters let through, so that a chore never reaches something that is out of sight. */
  readonly chosen: readonly string[];
  /** A box that ticks or clears all of these names. */
  boxFor(names: readonly string[], label: string): VNode;
  /** Ties a chore to the very things that were ticked, and has it clear every tick, so that none reaches the next. */
  tie(chore: Chore): Chore;
}

/** `marks` has those that are offered, by name. A tick does not pass to another that gets the same name. */
export function useSelection(kind: 'disk' | 'person', marks: ReadonlyMap<string, string>): Selection {
  const [ticked, setTicked] = useState<ReadonlyMap<string, string | undefined>>(new Map());
  const isTicked = (name: string): boolean => ticked.get(name) === marks.get(name);
  const offered = [...marks.keys()];
  const chosen = offered.filter(isTicked);
  return {
    offered,
    chosen,
    tie(chore) {
      const shown: Seen = Object.fromEntries(chosen.map((name) => [`${kind}/${name}`, marks.get(name) as string]));
      return { ...chore, shown: { ...chore.shown, ...shown }, onAccepted: () => setTicked(new Map()) };
    },
    boxFor(names, label) {
      const count = names.filter(isTicked).length;
      const isWhole = count > 0 && count === names.length;
      const toggle = (): void => {
        const next = new Map(ticked);
        for (const name of names) next.set(name, isWhole ? undefined : marks.get(name));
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
  readonly children: ComponentChildren;
}

/** The chores for what is selected. They are disabled while nothing is. */
export function SelectionBar({ selection: { offered, chosen, boxFor, tie }, children }: BarProps): VNode {
  const lab = useLab();
  return (
    <div class="selection-bar">
      {boxFor(offered, 'Select all')}
      <span role="status">{chosen.length > 0 ? `${chosen.length} selected` : `Select all ${offered.length}`}</span>
      <fieldset class="actions" aria-label="Chores for the selection" disabled={chosen.length === 0}>
        <LabContext.Provider value={{ ...lab, begin: (chore) => lab.begin(tie(chore)) }}>
          {children}
        </LabContext.Provider>
      </fieldset>
    </div>
  );
}
