package orient

import (
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"rowfs/codec"
	"rowfs/codec/export"
	"rowfs/store"
	"rowfs/store/orient/internal/java"
)

// This file refuses what OrientDB's importer aborts on, drops or silently changes.

func trap(format string, args ...any) *store.Violation { return invalid("importer", format, args...) }

func checkName(name string) *store.Violation {
	if name == "" || export.IsReserved(name) || strings.ContainsAny(name, " ,:;=.[]\"\\\t\r\n") || !utf8.ValidString(name) {
		return trap(`a field name cannot be empty, reserved like @type, or hold white space or any of , : ; = . [ ] " \`)
	}
	return nil
}

func checkKey(key string) *store.Violation {
	if key == "@type" || strings.ContainsAny(key, `"\`) {
		return trap(`the map key %s would not survive an import: a key cannot be @type, or hold " or \`, codec.Excerpt(key))
	}
	return nil
}

var linkLike = regexp.MustCompile(`^#-?\d+:-?\d+$`)

func (a admission) checkScalar(value codec.Value, t *codec.Type) *store.Violation {
	switch {
	case !value.IsFinite():
		return trap("%s cannot be imported", show(value))
	case value.Kind == codec.Custom && !a.auditing:
		return trap("a serialized Java object is opaque, and cannot be set")
	case value.Kind == codec.String && !utf8.ValidString(value.Text):
		return invalid("encoding", "%s is not UTF-8", show(value))
	case value.Kind == codec.String && t.Kind != codec.String && strings.HasPrefix(value.Text, "#") && linkLike.MatchString(value.Text):
		return trap("the undeclared string %s would be imported as a link, and renumbered", show(value))
	case value.Kind == codec.Binary && value.Text == "":
		return trap("empty binary data aborts the import or becomes null")
	}
	return nil
}

// checkUndeclared is for fields whose type only a letter gives.
func checkUndeclared(value codec.Value) *store.Violation {
	if value.Kind == codec.Byte && value.Int <= -100 {
		return trap("the importer takes an undeclared byte of four characters, such as %d, for binary data and aborts", value.Int)
	}
	isOther := func(item codec.Value) bool { return item.Kind != codec.Link && item.Kind != codec.Null }
	if value.Kind.IsSequence() && len(value.Items) > 0 && value.Items[0].Kind == codec.Link && slices.ContainsFunc(value.Items, isOther) {
		return trap("an undeclared list that starts with a link is imported as a list of links, and any other item aborts that")
	}
	return nil
}

// systemRule is what OrientDB needs of a field of one of its own classes when it stores a record, which
// it also does on import. why returns "" for a value that will do.
type systemRule struct {
	class, field string
	why          func(value codec.Value, r *row) string
}

var systemRules = slices.Concat([]systemRule{
	{"OFunction", "name", needs(`[A-Za-z][A-Za-z0-9_]*`, "a function's name is a letter, then letters, digits and _")},
	{"OSequence", "type", needs(`ORDERED|CACHED`, "a sequence's type is ORDERED or CACHED")},
	{"OSequence", "value", func(value codec.Value, r *row) string {
		return unless(value.Kind.IsNumber() || r.value("type").Text != "CACHED", "a cached sequence needs a value")
	}},
	{"OUser", "name", needs(`(?s).*`, "a user needs a name")},
	{"OUser", "password", needs(`(?s).*`, "a user needs a password")},
	{"OSchedule", "name", needs(`(?s).*`, "a scheduled event needs a name")},
	{"OSchedule", "function", func(value codec.Value, _ *row) string {
		return unless(value.Kind == codec.Link, "a scheduled event needs a link to a function")
	}},
	{"OSchedule", "rule", func(value codec.Value, _ *row) string {
		if err := java.CheckCron(value.Text, time.Now().Year()); err != nil {
			return "the rule is no cron expression that OrientDB can schedule: " + err.Error()
		}
		return ""
	}},
}, policyRules())

func unless(holds bool, why string) string {
	if holds {
		return ""
	}
	return why
}

func needs(pattern, why string) func(codec.Value, *row) string {
	whole := regexp.MustCompile(`\A(?:` + pattern + `)\z`)
	return func(value codec.Value, _ *row) string {
		return unless(value.Kind == codec.String && whole.MatchString(value.Text), why)
	}
}

// policyRules judge only quotes and brackets. The rest of a condition takes OrientDB's own parser.
func policyRules() (rules []systemRule) {
	for field := range strings.FieldsSeq("create read beforeUpdate afterUpdate delete execute") {
		rules = append(rules, systemRule{"OSecurityPolicy", field, func(value codec.Value, _ *row) string {
			return unless(isBalanced(value.Text), "the SQL condition has a quote or a bracket without its partner")
		}})
	}
	return rules
}

var (
	sqlString = regexp.MustCompile(`(?s)'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|` + "`[^`]*`")
	innermost = regexp.MustCompile(`\([^()[\]]*\)|\[[^()[\]]*\]`)
)

func isBalanced(sql string) bool {
	sql = sqlString.ReplaceAllString(sql, "")
	for innermost.MatchString(sql) {
		sql = innermost.ReplaceAllString(sql, "")
	}
	return !strings.ContainsAny(sql, "()[]'\"`")
}

// systemFaults yields the fields of a record that break a systemRule.
func (t *table) systemFaults(r *row, yield func(field, why string)) {
	for _, rule := range t.systemRules {
		if why := rule.why(r.value(rule.field), r); why != "" {
			yield(rule.field, why)
		}
	}
}

func systemTrap(why string) *store.Violation {
	return trap("%s; the import would drop the record, or abort", why).ForNow()
}
