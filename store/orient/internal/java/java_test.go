package java

import (
	"errors"
	"testing"
)

func TestPatterns(t *testing.T) {
	for _, c := range []struct{ pattern, matching, other string }{
		{`\p{Alpha}+`, "abC", "é"},
		{`\p{IsAlphabetic}+\p{Lu}\pN`, "éÉ½", "éé1"},
		{`[\p{Alnum}_]+`, "a_1", "a-1"},
		{`[a-z&&[^x]]+`, "abc", "axc"},
		{`[^a-c[x-z]]`, "m", "y"},
		{`[\w&&\D&&[^_]]`, "a", "1"},
		{`[]a-]+`, "]-a", "b"},
		{`(?i)straße`, "STRAßE", "ſtraße"},
		{`(?iu)é(?-i)a`, "Éa", "ÉA"},
		{`(?U)\w+`, "é日", "-"},
		{`a.c`, "a\tc", "a\rc"},
		{`\Qa.b\E+`, "a.bb", "axb"},
		{`a++b`, "aab", "b"},
		{`(?<x>[ab])\k<x>(c)\2`, "aacc", "abcc"},
		{`(?x) a \  b # comment`, "a b", "ab"},
		{`^\d{2,3}$`, "123", "123\n"},
		{`(?=.*\d)\bx\h\S+`, "x 1", "x y"},
		{`\uD83D\uDE00\x41\0102\p{InGreek}\p{IsHan}`, "😀ABω日", "😀ABa日"},
		{`\s`, "\v", "\u00a0"},
	} {
		p, err := Compile(c.pattern)
		if err != nil {
			t.Errorf("%s: %v", c.pattern, err)
			continue
		}
		yes, _ := p.Matches(c.matching)
		no, _ := p.Matches(c.other)
		if !yes || no {
			t.Errorf("%s: %q gives %v, and %q gives %v", c.pattern, c.matching, yes, c.other, no)
		}
	}
	for _, broken := range []string{`(a`, `a)`, `[a`, `*a`, `a{`, `[z-a]`, `\y`, `a{3,2}`, `a\`} {
		if _, err := Compile(broken); err == nil || errors.Is(err, ErrUnsupported) {
			t.Errorf("%s gives %v", broken, err)
		}
	}
}

func FuzzPattern(f *testing.F) {
	f.Add(`(?i)[a-z&&[^x]]++\p{L}(?<n>\Qa\E)\k<n>$`)
	f.Fuzz(func(t *testing.T, source string) {
		if p, err := Compile(source); (p == nil) == (err == nil) {
			t.Fatalf("%q gives %v and %v", source, p, err)
		}
	})
}

func TestLower(t *testing.T) {
	for text, want := range map[string]string{"ΦΩΣ": "φως", "ΣΑ": "σα", "İ": "i̇", "Ab": "ab"} {
		if got := Lower(text); got != want {
			t.Errorf("%s gives %q, want %q", text, got, want)
		}
	}
}

func TestCron(t *testing.T) {
	for rule, valid := range map[string]bool{
		"0 0/5 * * * ?": true, "0 15 10 ? jan-mar MON-FRI 2099": true, "0 0 0 L * ?": true, "0 0 0 ? * 6#3": true,
		"* * * * *": false, "0 0 0 1 1 ? 2001-2003": false, "0 0 0 * * *": false, "60 0 0 * * ?": false, "0 0 0 ? * FUNDAY": false,
	} {
		if err := CheckCron(rule, 2026); (err == nil) != valid {
			t.Errorf("%s gives %v", rule, err)
		}
	}
}
