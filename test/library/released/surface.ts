// Describes what other programs can rely on, as the `[heading, items]` of a fixture. Wording is left out.
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { readFileSync } from 'node:fs';

const phrase = (...words) => words.filter(Boolean).join(' ');

/** A command is listed under each of its names, so it makes no difference which of them is the alias. */
export function commandsOf(command, heading = 'glassdisk') {
  const items = [
    // An argument that takes several values also takes one, and one that may be left out may also be given.
    ...command.registeredArguments.flatMap((argument, at) =>
      [...new Set([false, argument.variadic])].flatMap((variadic) =>
        [...new Set([false, !argument.required])].map((isOptional) =>
          phrase(`argument ${at + 1}`, traitsOf({ ...argument, variadic, required: !isOptional }, isOptional)),
        ),
      ),
    ),
    ...command.options.flatMap((option) => [
      phrase(option.long, traitsOf(option, option.optional)),
      ...(option.short ? [`${option.short} for ${option.long}`] : []),
    ]),
  ];
  const children = command.commands.flatMap((child) =>
    [child.name(), ...child.aliases()].flatMap((name) => commandsOf(child, `${heading} ${name}`)),
  );
  return [[heading, items], ...children];
}

function traitsOf({ required, variadic, mandatory, argChoices, defaultValue, envVar }, isOptional) {
  const value = variadic ? 'values' : 'value';
  return phrase(
    required ? `<${value}>` : isOptional && `[${value}]`,
    mandatory && 'mandatory',
    argChoices && `of ${argChoices.join('|')}`,
    defaultValue !== undefined && `default ${JSON.stringify(defaultValue)}`,
    envVar && `env ${envVar}`,
  );
}

/** The routes of the listeners that `start` starts, but not the console's own modules. `*` is a path's parameter. */
export async function routesOf(start) {
  const routes = [];
  const watch = ({ fastify }) =>
    fastify.addHook('onRoute', ({ method, url, schema }) => {
      for (const each of [method].flat())
        if (each !== 'HEAD' && !url.endsWith('.js'))
          routes.push([`${each} ${url.replace(/:\w+/g, '*')}`, fieldsOf(schema?.body ?? schema?.querystring)]);
    });
  subscribe('fastify.initialization', watch);
  await start().finally(() => unsubscribe('fastify.initialization', watch));
  return routes;
}

function fieldsOf({ properties = {}, required = [] } = {}, prefix = '') {
  return Object.entries(properties).flatMap(([name, schema]) => [
    phrase(
      prefix + name,
      typeOf(schema),
      required.includes(name) && 'mandatory',
      schema.default !== undefined && `default ${schema.default}`,
    ),
    ...fieldsOf(schema, `${prefix}${name}.`),
  ]);
}

function typeOf({ type, items, enum: choices }) {
  if (choices) return typeof choices[0] === 'boolean' ? 'boolean' : `of ${choices.join('|')}`;
  return items ? `${typeOf(items)}[]` : [type].flat().join('|');
}

/** The names in a declaration file, since types leave no trace in the code. */
export function exportsOf(path) {
  const lines = readFileSync(path, 'utf8').matchAll(/^export (?:type )?\{([^}]*)\}|^export (?:declare )?\w+ (\w+)/gm);
  return ['library', [...lines].flatMap(([, list, name]) => name ?? list.match(/\w+(?=\s*(,|$))/g) ?? []).sort()];
}

/** Each field of a JSON value, as `PATH TYPE`. An array's items have the path `[]`. */
export function shapeOf(value, path = '') {
  if (value === null || typeof value !== 'object') return [`${path} ${value === null ? 'null' : typeof value}`];
  const isArray = Array.isArray(value);
  const parts = Object.entries(value).flatMap(([key, part]) => shapeOf(part, isArray ? `${path}[]` : `${path}.${key}`));
  return [phrase(path, isArray ? 'array' : 'object'), ...parts];
}
