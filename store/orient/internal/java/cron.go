package java

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

type cronField struct {
	name        string
	least, most int
	words       string // the names of its values, in order
	special     *regexp.Regexp
}

var cronFields = []cronField{
	{name: "second", most: 59},
	{name: "minute", most: 59},
	{name: "hour", most: 23},
	{name: "day of the month", least: 1, most: 31, special: regexp.MustCompile(`^(\?|L(-\d\d?)?W?|\d\d?W)$`)},
	{name: "month", least: 1, most: 12, words: "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC"},
	{name: "day of the week", least: 1, most: 7, words: "SUN MON TUE WED THU FRI SAT", special: regexp.MustCompile(`^(\?|([1-7]|[A-Z]{3})?L|([1-7]|[A-Z]{3})#[1-5])$`)},
	{name: "year", least: 1970, most: 9999},
}

// CheckCron checks the form of a Quartz cron expression, as OrientDB's scheduler takes it: one that
// is over by this year has no next time.
func CheckCron(rule string, year int) error {
	const dayOfMonth, dayOfWeek = 3, 5
	fields := strings.Fields(strings.ToUpper(rule))
	if len(fields) <= dayOfWeek {
		return errors.New("it needs six fields, starting with the second, as in 0 0/5 * * * ?")
	}
	if (fields[dayOfMonth] == "?") == (fields[dayOfWeek] == "?") {
		return errors.New("either the day of the month or that of the week must be ?")
	}
	for i, text := range fields[:min(len(fields), len(cronFields))] {
		for part := range strings.SplitSeq(text, ",") {
			if !cronFields[i].allows(part) {
				return fmt.Errorf("%q is no %s", part, cronFields[i].name)
			}
		}
	}
	if len(fields) >= len(cronFields) && isOver(fields[len(cronFields)-1], year) {
		return errors.New("its years are over")
	}
	return nil
}

func isOver(years string, now int) bool {
	return !slices.ContainsFunc(strings.FieldsFunc(years, func(c rune) bool { return c == ',' || c == '-' }), func(text string) bool {
		year, err := strconv.Atoi(text)
		return err != nil || year >= now
	})
}

func (f cronField) allows(part string) bool {
	if f.special != nil && f.special.MatchString(part) {
		return true
	}
	values, step, hasStep := strings.Cut(part, "/")
	if n, err := strconv.Atoi(step); hasStep && (err != nil || n < 0) {
		return false
	}
	if values == "*" || values == "" {
		return true
	}
	for value := range strings.SplitSeq(values, "-") {
		n, err := strconv.Atoi(value)
		if (err != nil || n < f.least || n > f.most) && !slices.Contains(strings.Fields(f.words), value) {
			return false
		}
	}
	return true
}
