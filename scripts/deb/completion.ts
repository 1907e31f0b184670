// Completion for bash, made from the same definitions as `--help`. It starts no process, so it answers at once.
import type { Command } from 'commander';

export function bashCompletion(program: Command): string {
  return `# Completes glassdisk's commands, options and choices, and otherwise the names of files.
_glassdisk() {
  local current=\${COMP_WORDS[COMP_CWORD]} word path= pending= commands options
  local -A values
  _glassdisk_describe
  for word in "\${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
    if [[ $pending ]]; then
      [[ $word == = ]] || pending=
    elif [[ $word == --* && \${values[$word]+set} ]]; then
      pending=$word
    elif [[ $commands && $word != -* ]]; then
      path+=/$word
      _glassdisk_describe
    fi
  done
  local words=$commands
  if [[ $pending ]]; then
    words=\${values[$pending]} current=\${current#=}
  elif [[ $current == -* ]]; then
    words="$options --help"
  fi
  mapfile -t COMPREPLY < <(compgen -W "$words" -- "$current")
}

_glassdisk_describe() {
  case $path in
${casesOf(program, ['']).join('\n')}
  *) commands= options= values=() ;;
  esac
}

complete -o default -F _glassdisk glassdisk
`;
}

/** `paths` has each spelling of the words that lead to the command. */
function casesOf(command: Command, paths: readonly string[]): string[] {
  const options = [...command.options, ...command.createHelp().visibleGlobalOptions(command)].filter(
    ({ long }) => long !== '--help',
  );
  const values = options.flatMap(({ long, required, argChoices = [] }) =>
    required ? `[${long}]='${argChoices.join(' ')}'` : [],
  );
  const settings = [
    `commands='${command.commands.map((child) => child.name()).join(' ')}'`,
    `options='${options.map(({ long }) => long).join(' ')}'`,
    `values=(${values.join(' ')})`,
  ];
  return [
    `  ${paths.map((path) => `'${path}'`).join(' | ')}) ${settings.join(' ')} ;;`,
    ...command.commands.flatMap((child) =>
      casesOf(
        child,
        paths.flatMap((path) => [child.name(), ...child.aliases()].map((name) => `${path}/${name}`)),
      ),
    ),
  ];
}
