package store

import (
	"errors"
	"fmt"
	"strings"

	"rowfs/codec"
)

// Cause classifies a Violation for callers that must pick an errno.
type Cause uint8

// The causes.
const (
	Invalid     Cause = iota // bad text, or a broken constraint
	Duplicate                // a unique key or an id is taken
	Referenced               // the row is still referred to
	Forbidden                // the field or table cannot be changed
	ReadOnly                 // nothing can be changed
	Missing                  // the row is gone
	Conflict                 // someone else changed it meanwhile
	Unreachable              // the server is not connected; nothing was sent
	Unknown                  // it was sent, and no answer came
)

// Violation is a broken rule: the reason for a refusal, or something wrong in a file.
type Violation struct {
	Cause  Cause  `json:"-"`
	Table  string `json:"table,omitempty"`
	Row    string `json:"row,omitempty"`
	Name   string `json:"name,omitempty"` // of the row
	Field  string `json:"field,omitempty"`
	Rule   string `json:"rule"`
	Detail string `json:"detail"`
	// Curable marks an Invalid value that more text could still make right.
	Curable bool `json:"-"`
}

// Violate returns a Violation that is about no row in particular.
func Violate(cause Cause, rule, format string, args ...any) *Violation {
	return &Violation{Cause: cause, Rule: rule, Detail: fmt.Sprintf(format, args...)}
}

// HasCause reports whether an error is a Violation of that cause.
func HasCause(err error, cause Cause) bool {
	v, ok := errors.AsType[*Violation](err)
	return ok && v.Cause == cause
}

// ForNow marks the violation as Curable.
func (v *Violation) ForNow() *Violation {
	v.Curable = true
	return v
}

func (v *Violation) Error() string {
	var place []string
	if v.Table != "" {
		place = append(place, "table "+v.Table)
	}
	if v.Row != "" && v.Name != "" {
		place = append(place, fmt.Sprintf("row %s (%s)", v.Row, v.Name))
	} else if v.Row != "" {
		place = append(place, "row "+v.Row)
	}
	if v.Field != "" {
		place = append(place, "field "+v.Field)
	}
	text := v.Rule + ": " + v.Detail
	if place != nil {
		text = strings.Join(place, ", ") + ": " + text
	}
	return codec.Printable(text)
}

// Violate returns a Violation about a row and, unless it is empty, a field.
func (d *Draft) Violate(cause Cause, key Key, field, rule, format string, args ...any) *Violation {
	v := Violate(cause, rule, format, args...)
	v.Table, v.Row, v.Field = key.Table.Name, key.ID.Format(d.Schema.IDKind), field
	v.Name, _ = key.Table.NameIn(d.anyVersion(key))
	return v
}

// Describe names a row inside a message, as Table/id (name).
func (d *Draft) Describe(key Key) string {
	text := key.Table.Name + "/" + key.ID.Format(d.Schema.IDKind)
	if name, ok := key.Table.NameIn(d.anyVersion(key)); ok {
		text += " (" + name + ")"
	}
	return text
}

func (d *Draft) anyVersion(key Key) Row {
	if row := d.Before(key); row != nil {
		return row
	}
	return d.Row(key)
}

// Problem is a Violation found in a source.
type Problem struct {
	Record int   `json:"record"` // as the log numbers them; -1 where there is none
	Offset int64 `json:"offset"` // in the unpacked file
	*Violation
}

func (p Problem) Error() string {
	if p.Record < 0 && p.Offset == 0 && p.Table != "" { // it is about the state, and no place in the file
		return p.Violation.Error()
	} else if p.Record < 0 {
		return fmt.Sprintf("byte %d: %s", p.Offset, p.Violation.Error())
	}
	return fmt.Sprintf("record %d at byte %d: %s", p.Record, p.Offset, p.Violation.Error())
}
