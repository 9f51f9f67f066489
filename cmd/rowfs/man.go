package main

import (
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"
)

// manCommand makes the manual page from the help texts, so that the two cannot disagree.
func manCommand() *cli.Command {
	return &cli.Command{
		Name:      "man",
		Usage:     "print the manual page",
		UsageText: "rowfs man",
		Description: `make install and the .deb put it in place.

Examples:
  rowfs man | man -l -`,
		Action: func(c *cli.Context) error {
			fmt.Printf(".TH ROWFS 1 \"\" \"rowfs %s\"\n.SH NAME\nrowfs \\- %s\n.SH SYNOPSIS\n.nf\n", version, c.App.Usage)
			commands := c.App.VisibleCommands()
			for _, command := range commands {
				if command.UsageText != "" {
					fmt.Println(roff(command.UsageText))
				}
			}
			fmt.Printf(".fi\n.SH DESCRIPTION\n%s.SH COMMANDS\nOptions may stand before or after the arguments.\n", roffProse(about))
			for _, command := range commands {
				if command.UsageText != "" {
					printManSection(command)
				}
			}
			fmt.Printf(".SH FSTAB\n%s\n.PP\n.nf\n%s\n.fi\n.SH EXIT STATUS\n.nf\n%s\n.fi\n", roff(fstabText), roff(fstabExample), roff(exitCodes))
			fmt.Println(".SH SEE ALSO\n.BR ovsdb\\-tool (1),\n.BR ovsdb\\-server (1),\n.BR fusermount3 (1)")
			return nil
		},
	}
}

const (
	fstabText    = "The type is fuse.rowfs. The options are ro, and those of rowfs mount without their dashes."
	fstabExample = "/srv/conf.db  /mnt/conf  fuse.rowfs  ro,names,allow_other,nofail  0 0"
)

func printManSection(command *cli.Command) {
	fmt.Printf(".SS %s\n%s.\n%s", roff(command.UsageText), roff(strings.ToUpper(command.Usage[:1])+command.Usage[1:]), roffProse(command.Description))
	for _, flag := range command.Flags {
		if flag != cli.HelpFlag {
			names, usage, _ := strings.Cut(flag.String(), "\t")
			fmt.Printf(".TP\n.B %s\n%s\n", roff(names), roff(usage))
		}
	}
}

func roff(text string) string {
	text = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`).Replace(text)
	return strings.ReplaceAll("\n"+text, "\n.", "\n\\&.")[1:]
}

func roffProse(description string) string {
	prose, examples, _ := strings.Cut(description, "\n\nExamples:\n")
	return roff(prose) + "\n.PP\n.nf\n" + roff(examples) + "\n.fi\n"
}
