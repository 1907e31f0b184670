import { HASHED, type PlacementDefinition, type Route } from './placement.js';

export const HASHED_ROUTE: Route = { from: [HASHED], keep: HASHED };

export const hash: PlacementDefinition = {
  name: 'hash',
  summary: "one copy of each chunk, where the engine's own sharding puts it",
  parameters: {},
  createRouter: () => ({ route: (_server, chunks) => chunks.map(() => HASHED_ROUTE) }),
};
