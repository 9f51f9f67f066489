package main

import (
	"context"
	"fmt"

	"rowfs/codec"
	"rowfs/mount"
	"rowfs/store"
	"rowfs/store/source"
)

// compared is what the files of a cluster say about each other.
type compared struct {
	Findings  []string `json:"findings"`
	Conflicts []string `json:"conflicts"`
	Best      string   `json:"recover_from,omitempty"`
}

// checkedFiles has the findings and conflicts of all its clusters, and a file to recover from if there is one cluster.
type checkedFiles struct {
	OK    bool          `json:"ok"`
	Files []checkedFile `json:"files"`
	compared
	Clusters []compared `json:"clusters"`
}

func checkSeveral(ctx context.Context, paths []string, opts store.Options) (checkResult, error) {
	avoid, err := mount.OutOfBounds(paths...)
	if err != nil {
		return nil, err
	}
	files, clusters, err := source.CheckSeveral(ctx, paths, avoid, opts)
	result := checkedFiles{compared: compared{Findings: []string{}, Conflicts: []string{}}, Clusters: []compared{}}
	for _, c := range clusters {
		result.Clusters = append(result.Clusters, compared{notNil(c.Findings), notNil(c.Conflicts), c.Best})
		result.Findings = append(result.Findings, c.Findings...)
		result.Conflicts = append(result.Conflicts, c.Conflicts...)
	}
	if len(clusters) == 1 {
		result.Best = clusters[0].Best
	}
	result.OK = len(result.Conflicts) == 0
	for _, file := range files {
		checked := newCheckedFile(file.Name, file.Status)
		result.Files = append(result.Files, checked)
		result.OK = result.OK && checked.OK
	}
	return result, err
}

func (r checkedFiles) isOK() bool { return r.OK }

func (r checkedFiles) print() {
	for _, f := range r.Files {
		fmt.Println("file:", codec.Printable(f.File))
		f.print()
		fmt.Println()
	}
	for _, cluster := range r.Clusters {
		cluster.print()
	}
	fmt.Printf("%d conflict(s)\n", len(r.Conflicts))
}

func (c compared) print() {
	for _, finding := range c.Findings {
		fmt.Println(codec.Printable(finding))
	}
	for _, conflict := range c.Conflicts {
		fmt.Println("conflict:", codec.Printable(conflict))
	}
	if c.Best != "" {
		fmt.Println("recover from:", codec.Printable(c.Best))
	}
}
