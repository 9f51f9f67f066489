// Package codec holds the values that every format shares. Its sub-packages turn bytes into
// values and back; none of them opens a file or takes a lock.
package codec

import (
	"math"
	"slices"
)

// Kind is the type of a value, without its constraints.
type Kind uint8

// The kinds. OVSDB's integer is Long and its real is Double.
const (
	Null Kind = iota
	Bool
	Byte
	Short
	Int
	Long
	Float
	Double
	Decimal
	String
	Binary
	Custom // a serialized Java object, kept opaque
	Date
	DateTime
	UUID
	Link
	List
	Set
	LinkList
	LinkSet
	LinkBag
	Map
	LinkMap
	Document
)

// Untyped is the Kind of a Type that lets each value choose its own.
const Untyped = Null

var kindNames = [...]string{
	"null", "boolean", "byte", "short", "integer", "long", "float", "double", "decimal", "string",
	"binary", "custom", "date", "datetime", "uuid", "link", "embeddedlist", "embeddedset",
	"linklist", "linkset", "linkbag", "embeddedmap", "linkmap", "embedded",
}

func (k Kind) String() string { return kindNames[k] }

// KindNamed is the inverse of Kind.String.
func KindNamed(name string) (Kind, bool) {
	i := slices.Index(kindNames[:], name)
	return Kind(max(i, 0)), i > 0
}

// IsInteger reports whether k is one of the four integer widths.
func (k Kind) IsInteger() bool { return k >= Byte && k <= Long }

// IsNumber reports whether k is an integer, a floating-point number or a decimal.
func (k Kind) IsNumber() bool { return k >= Byte && k <= Decimal }

// IsTime reports whether k counts milliseconds since 1970.
func (k Kind) IsTime() bool { return k == Date || k == DateTime }

// IsRef reports whether k holds a row's id.
func (k Kind) IsRef() bool { return k == UUID || k == Link }

// IsSequence reports whether k is a list, set or bag.
func (k Kind) IsSequence() bool { return k >= List && k <= LinkBag }

// IsKeyed reports whether k holds keys and values.
func (k Kind) IsKeyed() bool { return k >= Map }

// IsScalar reports whether k holds no other values.
func (k Kind) IsScalar() bool { return k < List }

// HoldsLinks reports whether k is a collection of links and nothing else.
func (k Kind) HoldsLinks() bool { return k >= LinkList && k <= LinkBag || k == LinkMap }

// Value is a decoded value of any format. Values are never changed once built.
type Value struct {
	Kind  Kind
	Int   int64   // integers, times, booleans, and the bits of floating-point numbers
	ID    ID      // UUID and Link
	Text  string  // String, Binary, Custom, a Decimal's digits, a Document's class
	Items []Value // a sequence's items; a keyed value's keys and values in turn
}

// NewString returns a String.
func NewString(s string) Value { return Value{Kind: String, Text: s} }

// NewBool returns a Bool.
func NewBool(b bool) Value {
	if b {
		return Value{Kind: Bool, Int: 1}
	}
	return Value{Kind: Bool}
}

// NewFloat returns a Float or a Double.
func NewFloat(kind Kind, f float64) Value {
	if math.IsNaN(f) {
		f = math.NaN()
	}
	return Value{Kind: kind, Int: int64(math.Float64bits(f))}
}

// Float returns the number in a Float or a Double.
func (v Value) Float() float64 { return math.Float64frombits(uint64(v.Int)) }

// Pairs iterates over the keys and values of a keyed value.
func (v Value) Pairs(yield func(key, value Value) bool) {
	for i := 0; i+1 < len(v.Items) && yield(v.Items[i], v.Items[i+1]); i += 2 {
	}
}

// Len counts a collection's items or pairs.
func (v Value) Len() int {
	if v.Kind.IsKeyed() {
		return len(v.Items) / 2
	}
	return len(v.Items)
}

// Member returns the value under a string key, or Null.
func (v Value) Member(key string) (Value, bool) {
	if v.Kind.IsKeyed() {
		for k, member := range v.Pairs {
			if k.Kind == String && k.Text == key {
				return member, true
			}
		}
	}
	return Value{}, false
}

// Equal reports whether two values have the same kind and content, in the same order.
func (v Value) Equal(w Value) bool {
	return v.Kind == w.Kind && v.Int == w.Int && v.ID == w.ID && v.Text == w.Text &&
		slices.EqualFunc(v.Items, w.Items, Value.Equal)
}

// Walk iterates over v and every value inside it, keys included.
func (v Value) Walk(yield func(Value) bool) { v.walk(yield) }

func (v Value) walk(yield func(Value) bool) bool {
	if !yield(v) {
		return false
	}
	for _, item := range v.Items {
		if !item.walk(yield) {
			return false
		}
	}
	return true
}

// Type says how to read text as a value. Ranges and counts are the backends' business.
type Type struct {
	Kind     Kind
	Nullable bool
	Key      *Type  // of a keyed value
	Item     *Type  // of a collection's items, or of a keyed value's values
	Table    string // that a reference points into; empty where the schema does not say
	Weak     bool   // the reference does not keep its row, and goes when that does
	Label    string // the format's own name for the type
}

var plainTypes = func() *[Document + 1]Type {
	types := new([Document + 1]Type)
	key := &Type{Kind: String}
	for i := range types {
		kind := Kind(i)
		t := Type{Kind: kind, Nullable: true, Label: kind.String()}
		if kind.IsKeyed() {
			t.Key = key
		}
		if kind.HoldsLinks() {
			t.Item = &types[Link]
		} else if !kind.IsScalar() {
			t.Item = &types[Untyped]
		}
		types[i] = t
	}
	types[Untyped].Label = "any"
	return types
}()

// TypeOf returns the type of a value that no schema describes. It must not be changed.
func TypeOf(kind Kind) *Type { return &plainTypes[kind] }

// MayRefer reports whether values of the type can hold a reference to a row.
func (t *Type) MayRefer() bool {
	if t == nil {
		return false
	}
	return t.Kind == Untyped || t.Kind == Link || t.Table != "" || t.Key.MayRefer() || t.Item.MayRefer()
}
