# Checks the proofs, and builds the extracted definitions. scripts/prove runs it.
SOURCES := $(wildcard *.v model/*.v seal/*.v sound/*.v rules/*.v heart/*.v)
ORACLE := wire.ml programs.ml validator.ml lockstep.ml forms.ml oracle.ml
COQC := coqc -q -noglob -w +default -R . Aliasproof

proofs: $(SOURCES:.v=.vo)

%.vo: %.v
	$(COQC) $<

build/coq.ml: oracle/Extract.v model/Runs.vo seal/Pass.vo rules/Reach.vo
	mkdir -p build
	$(COQC) $<

build/oracle: build/coq.ml $(addprefix oracle/,$(ORACLE))
	cp $(addprefix oracle/,$(ORACLE)) build
	cd build && ocamlopt -w -a -inline 200 -c coq.mli coq.ml && ocamlopt -w +a-4-9-40-41-42-44-45-70 -o oracle coq.cmx $(ORACLE)

.depends: $(SOURCES)
	coqdep -R . Aliasproof $^ >$@

include .depends
