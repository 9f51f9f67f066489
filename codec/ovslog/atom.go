package ovslog

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"strings"
	"unicode/utf8"

	"rowfs/codec"
	"rowfs/codec/fieldtext"
)

// Atoms are packed so that comparing bytes orders them as OVS does: numbers as eight big-endian
// bytes with the sign moved, a UUID as its sixteen, a string with a NUL after it.
const signBit = 1 << 63

// width is the size of a packed atom; 0 for strings.
func (a *Atom) width() int {
	switch a.Kind {
	case codec.String:
		return 0
	case codec.Bool:
		return 1
	case codec.UUID:
		return 16
	default:
		return 8
	}
}

// size returns the length of the packed atom that text starts with.
func (a *Atom) size(text string) int {
	if a.Kind == codec.String {
		return strings.IndexByte(text, 0) + 1
	}
	return a.width()
}

func (a *Atom) pack(dst []byte, v codec.Value) []byte {
	switch a.Kind {
	case codec.String:
		return append(append(dst, v.Text...), 0)
	case codec.Bool:
		return append(dst, byte(v.Int))
	case codec.UUID:
		return v.ID.AppendBytes(dst)
	case codec.Double:
		if v.Float() < 0 {
			return binary.BigEndian.AppendUint64(dst, ^uint64(v.Int))
		}
		return binary.BigEndian.AppendUint64(dst, uint64(v.Int)|signBit) // so -0 becomes 0
	default:
		return packLong(dst, v.Int)
	}
}

func packLong(dst []byte, n int64) []byte {
	return binary.BigEndian.AppendUint64(dst, uint64(n)^signBit)
}

func word(packed string) uint64 { return binary.BigEndian.Uint64([]byte(packed[:8])) }

// UnpackID reads a packed UUID.
func UnpackID(packed string) codec.ID { return codec.ID{Hi: word(packed), Lo: word(packed[8:])} }

func (a *Atom) unpack(packed string) codec.Value {
	v := codec.Value{Kind: a.Kind}
	switch a.Kind {
	case codec.String:
		v.Text = packed[:len(packed)-1]
	case codec.Bool:
		v.Int = int64(packed[0])
	case codec.UUID:
		v.ID = UnpackID(packed)
	default:
		bits := word(packed)
		if v.Int = int64(bits ^ signBit); a.Kind == codec.Double && bits&signBit == 0 {
			v.Int = int64(^bits)
		}
	}
	return v
}

// Fault is a value or a name that the schema does not allow.
type Fault struct {
	Table, Row, Column string
	Rule, Detail       string
	Short              bool // the value is too short or has too few items
}

func fault(rule, format string, args ...any) *Fault {
	return &Fault{Rule: rule, Detail: fmt.Sprintf(format, args...)}
}

func (f *Fault) Error() string { return f.Rule + ": " + f.Detail }

func (a *Atom) show(packed string) string {
	v := a.unpack(packed)
	if v.Kind == codec.String {
		return codec.Excerpt(v.Text)
	}
	return fieldtext.Codec{}.Item(v, codec.TypeOf(v.Kind))
}

func (a *Atom) isInEnum(packed string) bool {
	_, found := slices.BinarySearch(a.Enum, packed)
	return found
}

// check applies the enum, range and length to a packed atom.
func (a *Atom) check(packed string) *Fault {
	if a.Enum != nil {
		if !a.isInEnum(packed) {
			return fault("enum", "%s is not %s", a.show(packed), a.Constraint())
		}
		return nil
	}
	switch a.Kind {
	case codec.String:
		text := packed[:len(packed)-1]
		if !utf8.ValidString(text) {
			return fault("encoding", "%s is not UTF-8", a.show(packed))
		}
		if a.MinInt == 0 && int64(len(text)) <= a.MaxInt {
			return nil
		}
		if n := int64(utf8.RuneCountInString(text)); n < a.MinInt || n > a.MaxInt {
			f := fault("length", "%s has %d characters; allowed: %s", a.show(packed), n, a.Constraint())
			f.Short = n < a.MinInt
			return f
		}
	case codec.Long:
		if n := a.unpack(packed).Int; n < a.MinInt || n > a.MaxInt {
			return fault("range", "%d is out of range; allowed: %s", n, a.Constraint())
		}
	case codec.Double:
		if f := a.unpack(packed).Float(); f < a.MinReal || f > a.MaxReal {
			return fault("range", "%s is out of range; allowed: %s", a.show(packed), a.Constraint())
		}
	default:
	}
	return nil
}

// Constraint says in words what the atom is limited to; it is empty if there is no limit.
func (a *Atom) Constraint() string {
	switch {
	case a.Enum != nil:
		shown := make([]string, len(a.Enum))
		for i, packed := range a.Enum {
			shown[i] = a.show(packed)
		}
		return "one of " + strings.Join(shown, ", ")
	case a.Ref != nil && a.Weak:
		return "weak reference to " + a.Ref.Name
	case a.Ref != nil:
		return "strong reference to " + a.Ref.Name
	case a.Kind == codec.String:
		return bounds(a.MinInt, a.MaxInt, 0, math.MaxInt64, " characters")
	case a.Kind == codec.Long:
		return bounds(a.MinInt, a.MaxInt, math.MinInt64, math.MaxInt64, "")
	case a.Kind == codec.Double:
		return bounds(a.MinReal, a.MaxReal, -math.MaxFloat64, math.MaxFloat64, "")
	}
	return ""
}

// CountConstraint says in words how many items a column holds; it is empty if any number.
func (c *Column) CountConstraint() string {
	if c.Min == c.Max {
		return "exactly 1 item"
	}
	return bounds(c.Min, c.Max, 0, Unlimited, " item(s)")
}

func bounds[T comparable](low, high, lowest, highest T, unit string) string {
	switch {
	case low == lowest && high == highest:
		return ""
	case low == lowest:
		return fmt.Sprintf("at most %v%s", high, unit)
	case high == highest:
		return fmt.Sprintf("at least %v%s", low, unit)
	}
	return fmt.Sprintf("%v to %v%s", low, high, unit)
}
