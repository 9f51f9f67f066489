package source

import (
	"context"
	"errors"

	"rowfs/store"
	"rowfs/store/backing"
	"rowfs/store/ovsfile"
)

// Checked is the outcome for one file, or one member of a bundle.
type Checked struct {
	Name string
	store.Status
}

type checker struct {
	ctx     context.Context
	opts    store.Options
	checked []Checked
	members ovsfile.Members
}

// CheckSeveral checks each file and each database in a bundle, and then compares those that are clustered.
// Files that are named are expected to be of one cluster, but a bundle can hold any number of clusters.
// avoid is as for OpenBundle.
func CheckSeveral(ctx context.Context, paths, avoid []string, opts store.Options) ([]Checked, []store.Comparison, error) {
	c, anyBundle := checker{ctx: ctx, opts: opts}, false
	for _, path := range paths {
		if IsBundle(ctx, path, opts) {
			anyBundle = true
			if err := c.addBundle(path, avoid); err != nil && len(paths) == 1 {
				return nil, nil, err
			} else if err != nil {
				c.addUnreadable(path, err)
			}
		} else if _, err := withFile(ctx, path, opts, func(file *backing.File, f *format) (struct{}, error) {
			return struct{}{}, c.addFile(path, file, f)
		}); err != nil {
			c.addUnreadable(path, err)
		}
	}
	if ctx.Err() != nil {
		return nil, nil, ctx.Err()
	} else if anyBundle {
		return c.checked, c.members.CompareByCluster(), nil
	}
	return c.checked, []store.Comparison{c.members.Compare()}, nil
}

func (c *checker) addUnreadable(name string, err error) {
	c.checked = append(c.checked, Checked{name, Unreadable(err)})
}

func (c *checker) addFile(name string, file *backing.File, f *format) error {
	if err := f.checkOptions(c.opts); err != nil {
		return err
	}
	status, err := f.check(c.ctx, file, c.opts)
	if errors.Is(err, ovsfile.ErrJoinOnly) {
		status, err = store.Status{Format: "OVSDB clustered log, join-only"}, nil
	}
	if err == nil {
		err = c.members.Add(name, file, len(status.Problems), c.opts)
	}
	if err == nil {
		c.checked = append(c.checked, Checked{name, status})
	}
	return err
}

func (c *checker) addBundle(path string, avoid []string) error {
	b, err := unpackBundle(c.ctx, path, avoid, c.opts)
	if err != nil {
		return err
	}
	defer b.Close()
	if len(b.Copies) == 0 {
		return b.whyEmpty(path)
	}
	for _, m := range b.Members {
		name, err := memberName(path, m), m.Damage
		if data, ok := b.Copies[m]; ok && c.ctx.Err() == nil {
			file, f := openCopy(data)
			err = c.addFile(name, file, f)
		}
		if err != nil {
			c.addUnreadable(name, err)
		}
	}
	return nil
}

// Unreadable is the status of a file that Check fails on.
func Unreadable(err error) store.Status {
	return store.Status{Problems: []store.Problem{{Record: -1, Violation: store.Violate(store.Invalid, "unreadable", "%v", err)}}}
}
