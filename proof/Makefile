# Checks the proofs, and builds the extracted definitions. scripts/prove runs it.
SOURCES := $(wildcard *.v model/*.v seal/*.v sound/*.v rules/*.v)
COQ := -R . Aliasproof

proofs: $(SOURCES:.v=.vo)

%.vo: %.v
	coqc -q -noglob -w +default $(COQ) $<

.depends: $(SOURCES)
	coqdep $(COQ) $^ >$@

include .depends
