package main

import (
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"
)

func completionCommand() *cli.Command {
	return &cli.Command{
		Name:      "completion",
		Usage:     "print a completion script for bash or zsh",
		UsageText: "rowfs completion bash|zsh",
		Description: `make install and the .deb put both in place.

Examples:
  source <(rowfs completion bash)`,
		Action: func(c *cli.Context) error {
			script, known := completionScripts[c.Args().First()]
			if !known || c.NArg() != 1 {
				return usageError{"usage: " + c.Command.UsageText}
			}
			var names []string
			var cases strings.Builder
			for _, command := range c.App.VisibleCommands() {
				names = append(names, command.Name)
				fmt.Fprintf(&cases, "    %s) flags='%s' ;;\n", command.Name, strings.Join(longOptions(command), " "))
			}
			fmt.Print(strings.NewReplacer("COMMANDS", strings.Join(names, " "), "CASES\n", cases.String()).Replace(script))
			return nil
		},
	}
}

func longOptions(command *cli.Command) []string {
	options := []string{"--help"}
	for _, flag := range command.Flags {
		if flag != cli.HelpFlag {
			options = append(options, "--"+flag.Names()[0])
		}
	}
	return options
}

var completionScripts = map[string]string{
	"bash": `_rowfs() {
  local word=${COMP_WORDS[COMP_CWORD]} flags=
  case ${COMP_WORDS[1]} in
CASES
  esac
  COMPREPLY=()
  if ((COMP_CWORD == 1)); then
    COMPREPLY=($(compgen -W 'COMMANDS --help --version' -- "$word"))
  elif [[ $word == -* ]]; then
    COMPREPLY=($(compgen -W "$flags" -- "$word"))
  fi
}
complete -o default -F _rowfs rowfs
`,
	"zsh": `#compdef rowfs
_rowfs() {
  local flags=
  case $words[2] in
CASES
  esac
  if ((CURRENT == 2)); then
    compadd -- COMMANDS --help --version
  elif [[ $PREFIX == -* ]]; then
    compadd -- ${=flags}
  else
    _files
  fi
}
if [[ $funcstack[1] == _rowfs ]]; then _rowfs "$@"; else compdef _rowfs rowfs; fi
`,
}
