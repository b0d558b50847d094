// Judges a log with Go's own note and tlog packages. It reads one JSON job and prints what it accepted.
package main

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"net/http"
	"os"
	"strconv"
	"strings"

	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"
)

type job struct {
	Key         string
	Checkpoints []string
	Proofs      []string // tlog-proofs
	Consistency []struct {
		Old, New string
		Proof    tlog.TreeProof
	}
	URL string // of a log: each checkpoint is then rebuilt from its entries and read through its tiles
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func open(key, text string) tlog.Tree {
	verifier := must(note.NewVerifier(key))
	lines := strings.Split(must(note.Open([]byte(text), note.VerifierList(verifier))).Text, "\n")
	if lines[0] != verifier.Name() {
		log.Fatal("the origin is not the key's name")
	}
	return tlog.Tree{N: must(strconv.ParseInt(lines[1], 10, 64)), Hash: must(tlog.ParseHash(lines[2]))}
}

func checkProof(key, text string) {
	head, checkpoint, _ := strings.Cut(text, "\n\n")
	lines := strings.Split(head, "\n")
	var entry []byte
	check(json.Unmarshal([]byte(strconv.Quote(strings.TrimPrefix(lines[1], "extra "))), &entry))
	index := must(strconv.ParseInt(strings.TrimPrefix(lines[2], "index "), 10, 64))
	var proof tlog.RecordProof
	for _, line := range lines[3:] {
		proof = append(proof, must(tlog.ParseHash(line)))
	}
	tree := open(key, checkpoint)
	check(tlog.CheckRecord(proof, tree.N, tree.Hash, index, tlog.RecordHash(entry)))
}

type tiles string

func (tiles) Height() int                     { return 8 }
func (tiles) SaveTiles([]tlog.Tile, [][]byte) {}
func (url tiles) ReadTiles(list []tlog.Tile) (data [][]byte, err error) {
	for _, tile := range list {
		// tlog-tiles leaves the height out of a path, and says "entries" for "data".
		path := strings.NewReplacer("tile/8/data/", "/tile/entries/", "tile/8/", "/tile/").Replace(tile.Path())
		response := must(http.Get(string(url) + path))
		if response.StatusCode != 200 {
			return nil, fmt.Errorf("%s: %s", path, response.Status)
		}
		data = append(data, must(io.ReadAll(response.Body)))
	}
	return data, nil
}

type stored []tlog.Hash

func (all *stored) ReadHashes(indexes []int64) (hashes []tlog.Hash, err error) {
	for _, index := range indexes {
		hashes = append(hashes, (*all)[index])
	}
	return hashes, nil
}

func rebuild(url tiles, size int64) *stored {
	all := &stored{}
	for n := int64(0); n < size; {
		width := size - n
		if width > 256 {
			width = 256
		}
		bundle := bytes.NewBuffer(must(url.ReadTiles([]tlog.Tile{{H: 8, L: -1, N: n / 256, W: int(width)}}))[0])
		for ; bundle.Len() > 0; n++ {
			entry := bundle.Next(int(binary.BigEndian.Uint16(bundle.Next(2))))
			*all = append(*all, must(tlog.StoredHashes(n, entry, all))...)
		}
	}
	return all
}

func checkServed(url tiles, trees []tlog.Tree) {
	last := trees[len(trees)-1]
	all := rebuild(url, last.N)
	for _, tree := range trees {
		if must(tlog.TreeHash(tree.N, all)) != tree.Hash {
			log.Fatalf("the entries do not give the root of size %d", tree.N)
		}
		own := must(tlog.ProveRecord(tree.N, tree.N-1, tlog.TileHashReader(tree, url)))
		check(tlog.CheckRecord(own, tree.N, tree.Hash, tree.N-1, (*all)[tlog.StoredHashIndex(0, tree.N-1)]))
		proof := must(tlog.ProveTree(last.N, tree.N, tlog.TileHashReader(last, url)))
		check(tlog.CheckTree(proof, last.N, last.Hash, tree.N, tree.Hash))
	}
}

func main() {
	var work job
	check(json.NewDecoder(os.Stdin).Decode(&work))
	var trees []tlog.Tree
	sizes := []int64{}
	for _, text := range work.Checkpoints {
		trees = append(trees, open(work.Key, text))
		sizes = append(sizes, trees[len(trees)-1].N)
	}
	for _, text := range work.Proofs {
		checkProof(work.Key, text)
	}
	for _, pair := range work.Consistency {
		older, newer := open(work.Key, pair.Old), open(work.Key, pair.New)
		check(tlog.CheckTree(pair.Proof, newer.N, newer.Hash, older.N, older.Hash))
	}
	if work.URL != "" {
		checkServed(tiles(work.URL), trees)
	}
	check(json.NewEncoder(os.Stdout).Encode(map[string]any{
		"sizes": sizes, "proofs": len(work.Proofs), "consistency": len(work.Consistency),
	}))
}
