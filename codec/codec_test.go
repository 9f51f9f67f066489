package codec

import "testing"

func TestParseNumber(t *testing.T) {
	for _, c := range []struct {
		text string
		kind Kind
		want string // "" for an error
	}{
		{"9007199254740993", Long, "9007199254740993"}, {"-9223372036854775808", Long, "-9223372036854775808"},
		{"9223372036854775808", Long, ""}, {"1e3", Long, "1000"}, {"2.0", Long, "2"}, {"1.5", Long, ""}, {"+010", Int, "10"},
		{"0x10", Int, ""}, {"1_0", Int, ""}, {"128", Byte, ""}, {"-128", Byte, "-128"}, {"1e999999999", Long, ""}, {"", Long, ""},
		{"120.3", Float, "120.3"}, {"1e39", Float, ""}, {"3", Double, "3.0"}, {"1.0E-7", Double, "1e-7"}, {"1e21", Double, "1e+21"},
		{"-0.0", Double, "-0.0"}, {"1e-999", Double, ""}, {"inf", Double, ""}, {"-Infinity", Double, "-Infinity"},
		{"12345678901234567890.1230", Decimal, "12345678901234567890.1230"}, {".50", Decimal, "0.50"}, {"NaN", Decimal, ""},
	} {
		got := ""
		if v, err := ParseNumber(c.text, c.kind); err == nil {
			got = string(AppendNumber(nil, v))
		}
		if got != c.want {
			t.Errorf("%q as %s: got %q, want %q", c.text, c.kind, got, c.want)
		}
	}
}

func TestJavaNumbers(t *testing.T) {
	for f, want := range map[float64]string{1e-7: "1.0E-7", 1e21: "1.0E21", 1e7: "1.0E7", 9999999: "9999999.0", 0.001: "0.001", -1.25e-4: "-1.25E-4"} {
		if got := string(AppendJavaNumber(nil, NewFloat(Double, f))); got != want {
			t.Errorf("%v: got %s, want %s", f, got, want)
		}
	}
}

func TestPrintable(t *testing.T) {
	if got, want := Printable("é 日\x1b[2J\n\xff\u202e\u009b"), `é 日\x1b[2J\n\xff\u202e\u009b`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
