import { apiPage } from './api-page.js';
import { commandsPage } from './commands-page.js';
import { placementsPage, policiesPage, simulationPage } from './parameter-pages.js';

/** Each generated page of the manual, by its path from the top of the repository, with the function that makes its text. */
export const GENERATED_PAGES: Readonly<Record<string, () => string | Promise<string>>> = {
  'docs/reference/api.md': apiPage,
  'docs/reference/commands.md': commandsPage,
  'docs/reference/policy-parameters.md': policiesPage,
  'docs/reference/placement-parameters.md': placementsPage,
  'docs/reference/simulation-parameters.md': simulationPage,
};
