package main

import (
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"
)

func completionCommand() *cli.Command {
	return &cli.Command{
		Name:      "completion",
		Usage:     "print a completion script for bash, zsh or fish",
		UsageText: "rowfs completion bash|zsh|fish",
		Description: `make install and the .deb put all three in place.

Examples:
  source <(rowfs completion bash)
  rowfs completion fish | source`,
		Action: func(c *cli.Context) error {
			if c.NArg() == 1 && c.Args().First() == "fish" {
				fmt.Print(fishCompletion(c.App))
				return nil
			}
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

// fishCompletion goes by the command's place, so that a file named like a command is not taken for one.
func fishCompletion(app *cli.App) string {
	quoted := strings.NewReplacer(`\`, `\\`, `'`, `\'`, "`", "")
	var script strings.Builder
	script.WriteString(`function __rowfs_at
    set -l words (commandline -opc)
    test "$words[2]" = "$argv[1]"
end
complete -c rowfs -l help -s h -d 'show help'
complete -c rowfs -n __rowfs_at -l version -d 'print the version'
complete -c rowfs -n '__rowfs_at completion' -f -a 'bash zsh fish'
`)
	for _, command := range app.VisibleCommands() {
		fmt.Fprintf(&script, "complete -c rowfs -n __rowfs_at -f -a %s -d '%s'\n", command.Name, quoted.Replace(command.Usage))
		for _, flag := range command.Flags {
			documented, ok := flag.(cli.DocGenerationFlag)
			if !ok || flag == cli.HelpFlag {
				continue
			}
			fmt.Fprintf(&script, "complete -c rowfs -n '__rowfs_at %s' -l %s", command.Name, strings.Join(flag.Names(), " -s "))
			if documented.TakesValue() {
				script.WriteString(" -r")
			}
			fmt.Fprintf(&script, " -d '%s'\n", quoted.Replace(documented.GetUsage()))
		}
	}
	return script.String()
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
