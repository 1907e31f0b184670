import type { ImageOrGroup } from '../../store/catalog/versions.js';
import type { Operation } from '../operation.js';

/** Declares operations for images and for groups alike. `sample` is a name for their examples. */
export function forBothKinds(declare: (kind: ImageOrGroup['kind'], sample: string) => Operation[]): Operation[] {
  return [...declare('image', 'debian'), ...declare('group', 'office')];
}
