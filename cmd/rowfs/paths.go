package main

import (
	"path"
	"slices"
	"strings"

	"rowfs/fusefs"
	"rowfs/mount"
)

// splitPath returns the file names of a PATH argument.
func splitPath(text string) []string {
	if names := strings.Trim(path.Clean("/"+text), "/"); names != "" {
		return strings.Split(names, "/")
	}
	return nil
}

// pathInTree returns the file names from the top of the tree for the arguments DIR and PATH. DIR is at
// below in the mount on mountPoint.
func pathInTree(dirArg, mountPoint string, below []string, pathArg string) []string {
	names := slices.Concat(below, splitPath(pathArg))
	// PATH may be as the shell completes it, with the mount point in front, or lead out of DIR.
	cleaned := path.Clean(pathArg)
	if strings.HasPrefix(cleaned, "../") || cleaned == ".." {
		cleaned = path.Join(mountPoint, path.Join(below...), cleaned)
	}
	if path.IsAbs(cleaned) || strings.HasPrefix(cleaned, path.Clean(dirArg)+"/") {
		dir, below, err := mount.Locate(cleaned)
		if inside, ok := strings.CutPrefix(path.Join(dir, path.Join(below...))+"/", mountPoint+"/"); ok && err == nil {
			names = splitPath(inside)
		}
	}
	if len(names) >= 3 && names[0] == fusefs.MetaDir { // in a past tree or a transaction
		return names[3:]
	}
	return names
}
