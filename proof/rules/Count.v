(** crates/rules/src/count.rs. *)

From Aliasproof Require Export Form.

Definition UNBOUNDED : Z := 0xffffffff.

Record count := { least : word; most : word; is_open : bool }.

Definition from_to (from upto : Z) : count := {| least := wrap from; most := wrap upto; is_open := false |}.

Definition is_none (c : count) : bool := (least c =? 0) && (most c =? 0) && negb (is_open c).

Definition count_plus (c more : count) : count :=
  {| least := wrap (Z.min (least c + least more) (UNBOUNDED - 1)); most := wrap (Z.min (most c + most more) UNBOUNDED);
     is_open := is_open c || is_open more |}.

Definition count_less (c : count) (steps : Z) : count :=
  {| least := wrap (least c - steps); most := if most c =? UNBOUNDED then most c else wrap (most c - steps);
    is_open := is_open c |}.

Definition count_hull (c other : count) : count :=
  {| least := wrap (Z.min (least c) (least other)); most := wrap (Z.max (most c) (most other));
     is_open := is_open c || is_open other |}.

Definition count_covers (c other : count) : bool :=
  (least c <=? least other) && (most other <=? most c) && (is_open c || negb (is_open other) || (most c =? UNBOUNDED)).

(** The Rust leaves out the last test, since none of its forms has a least count of [UNBOUNDED]. *)
Definition is_exact (c : count) : bool := (least c =? most c) && negb (is_open c) && negb (most c =? UNBOUNDED).
