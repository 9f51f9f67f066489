// Package filename turns the names of tables, rows and fields into file names, and back.
package filename

import (
	"crypto/sha256"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"
)

const (
	empty = "%"
	// longest leaves room for the longest extension within NAME_MAX.
	longest    = 249
	keptOfLong = 200
	longMark   = "%~"
)

// extensions are what may follow the name of a table or row, so such a name cannot end in one.
var extensions = []string{".json", ".jsonl", ".csv"}

// Field returns the file name of a field.
func Field(name string) string { return encode(name, -1) }

// Dir returns the file name of a table or a row.
func Dir(name string) string {
	for _, extension := range extensions {
		if strings.HasSuffix(name, extension) {
			return encode(name, len(name)-len(extension))
		}
	}
	return encode(name, -1)
}

func needsEscape(name string, i int) bool {
	c := name[i]
	return c == '/' || c == '%' || c < ' ' || c == 0x7f || i == 0 && c == '.'
}

// encode also escapes the byte at dot. Control characters are escaped so that a name is always
// one line, and harmless on a terminal.
func encode(name string, dot int) string {
	plain := dot < 0 && name != "" && len(name) <= longest
	for i := 0; plain && i < len(name); i++ {
		plain = !needsEscape(name, i)
	}
	if plain {
		return name
	} else if name == "" {
		return empty
	}
	var out []byte
	for i := range len(name) {
		if needsEscape(name, i) || i == dot {
			out = fmt.Appendf(out, "%%%02X", name[i])
		} else {
			out = append(out, name[i])
		}
	}
	if len(out) <= longest {
		return string(out)
	}
	cut := keptOfLong
	for cut > 0 && !utf8.RuneStart(out[cut]) {
		cut--
	}
	sum := sha256.Sum256([]byte(name))
	return fmt.Sprintf("%s%s%x", out[:cut], longMark, sum[:8])
}

// IsShortened reports whether a file name stands in for an over-long name, which Decode cannot
// bring back.
func IsShortened(file string) bool {
	return len(file) > keptOfLong/2 && strings.Contains(file, longMark)
}

// Decode returns the name that a file name stands for. A % without two hex digits is itself.
func Decode(file string) string {
	if file == empty {
		return ""
	}
	if !strings.Contains(file, "%") {
		return file
	}
	var out []byte
	for i := 0; i < len(file); i++ {
		c := file[i]
		if c == '%' && i+2 < len(file) {
			if n, err := strconv.ParseUint(file[i+1:i+3], 16, 8); err == nil {
				c, i = byte(n), i+2
			}
		}
		out = append(out, c)
	}
	return string(out)
}
