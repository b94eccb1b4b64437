(** Three kinds of memory, on which one processor runs. *)

From Aliasproof Require Export Values.

Record memory_kind (M : Type) := {
  look : M -> word -> alias -> byte; (* what a load gets *)
  touch : M -> word -> alias -> M; (* what a load changes *)
  put : M -> word -> alias -> byte -> M;
  give : M -> word -> byte -> M; (* a write by the system *)
  release : M -> word -> M }. (* the stack pointer rises past the byte *)
Arguments look {M}. Arguments touch {M}. Arguments put {M}. Arguments give {M}. Arguments release {M}.

Definition update {A} (f : word -> A) (a : word) (x : A) : word -> A := fun b => if b =? a then x else f b.

(** Ordinary memory sees numbers alone. *)
Definition plain := word -> byte.
Definition ordinary : memory_kind plain := {|
  look m a _ := m a;
  touch m _ _ := m;
  put m a _ b := update m a b;
  give m a b := update m a b;
  release m _ := m |}.

(** The model's memory is ordinary memory that also keeps each byte's owner. It remembers whether any load was stale,
    and whether any read a byte of a dead frame. *)
Inductive ownership := Nobody | Released | Owner (o : alias).
Record owned := { contents : plain; owner : word -> ownership; stale : bool; read_dead : bool }.

Definition with_owner (m : owned) (bytes : plain) (a : word) (o : ownership) : owned :=
  {| contents := bytes; owner := update (owner m) a o; stale := stale m; read_dead := read_dead m |}.

Definition with_owners : memory_kind owned := {|
  look m a _ := contents m a;
  touch m a o :=
    match owner m a with
    | Nobody => with_owner m (contents m) a (Owner o)
    | Released =>
        {| contents := contents m; owner := update (owner m) a (Owner o); stale := stale m; read_dead := true |}
    | Owner other =>
        if alias_eq_dec other o then m
        else {| contents := contents m; owner := owner m; stale := true; read_dead := read_dead m |}
    end;
  put m a o b := with_owner m (update (contents m) a b) a (Owner o);
  give m a b := with_owner m (update (contents m) a b) a Nobody;
  release m a := with_owner m (contents m) a Released |}.

Definition unowned (bytes : plain) : owned :=
  {| contents := bytes; owner _ := Nobody; stale := false; read_dead := false |}.

(** Aliasing hardware keeps a cell for each alias of each byte. [same] says which aliases happen to share one. Initial
    data, and what the system writes, waits to go under whichever alias is used first. *)
Record aliased := { cell : word -> alias -> byte; waiting : word -> option byte }.

Definition aliasing (same : alias -> alias -> bool) : memory_kind aliased :=
  let store m a o b := {|
    cell := update (cell m) a (fun other => if same o other then b else cell m a other);
    waiting := update (waiting m) a None |} in
  {| look m a o := match waiting m a with Some b => b | None => cell m a o end;
     touch m a o := match waiting m a with Some b => store m a o b | None => m end;
     put := store;
     give m a b := {| cell := cell m; waiting := update (waiting m) a (Some b) |};
     release m _ := m |}.

(** [noise] is what the cells hold before they are written. *)
Definition loaded_with (bytes : plain) (noise : word -> alias -> byte) : aliased :=
  {| cell := noise; waiting a := Some (bytes a) |}.
