// Joins the command's modules into a few files, since Node takes longer to find and link 500 of them than to run them.
// The library and the threads use the modules as they are.
import { isAbsolute, relative } from 'node:path';
import { defineConfig } from 'rolldown';

const FOLDER = 'dist/cli';

export default defineConfig({
  input: `${FOLDER}/main.js`,
  platform: 'node',
  external: (name) => !name.startsWith('.') && !isAbsolute(name),
  plugins: [
    {
      name: 'keep the place of each module',
      transform: (code, path) =>
        code.replaceAll('import.meta.url', `new URL('${relative(FOLDER, path)}', import.meta.url).href`),
    },
  ],
  preserveEntrySignatures: 'allow-extension',
  output: {
    dir: FOLDER,
    chunkFileNames: 'main.[name].js',
    comments: false,
    codeSplitting: { groups: [{ name: 'shared', tags: ['$initial'] }] },
  },
});
