(** crates/rules/src/reach.rs. *)

From Aliasproof Require Export Ground.

Definition SPACE : Z := 0x100000000.
Definition FAR : Z := 0x40000000.

Inductive extent := Bytes (count : word) | ToWordEnd | FromWordStart.

Record reach_of_access := {
  reach_root : option root; bytes_start : Z; bytes_end : Z; phase : Z; stride : Z; reach_width : Z }.

(** How many bytes before its address an access may start, and how many it may touch. *)
Definition back_and_width (s : span_of_form) (e : extent) : Z * Z :=
  let is_known := negb (has_root s) && (stride_of s mod 4 =? 0) in
  match e with
  | Bytes count => (0, unsigned count)
  | ToWordEnd => (0, if is_known then 4 - offset s mod 4 else 4)
  | FromWordStart => if is_known then (offset s mod 4, offset s mod 4 + 1) else (3, 4)
  end.

Definition is_loose (goes : Z -> bool) (s : span_of_form) : bool :=
  wild s || existsb (fun t => is_endless_term t && goes (term_step t)) (terms s).

Definition widened (loose : bool) (way : Z -> Z -> Z) (shown : Z) (claimed : option Z) : option Z :=
  if loose then option_map (way shown) claimed else Some shown.

Definition reach_of (s : span_of_form) (e : extent) (range : option (Z * Z)) : option reach_of_access :=
  let (back, bytes) := back_and_width s e in
  match widened (is_loose (fun step => step <? 0) s) Z.min (lowest s - back) (option_map fst range),
        widened (is_loose (fun step => 0 <? step) s) Z.max (highest s - back + bytes) (option_map snd range) with
  | Some first, Some past =>
      let is_short := negb (is_endless s) || (past - first <=? FAR) in
      let in_space := if has_root s then (- FAR <=? first) && (past <=? FAR) else (0 <=? first) && (past <=? SPACE) in
      if is_short && in_space
      then Some {| reach_root := span_root s; bytes_start := first; bytes_end := past; phase := first_number s - back;
                   stride := stride_of s; reach_width := bytes |}
      else None
  | _, _ => None
  end.

Definition overlaps (one other : reach_of_access) : bool :=
  same_root (reach_root one) (reach_root other) && (bytes_start other <? bytes_end one)
    && (bytes_start one <? bytes_end other) &&
  let period := Z.gcd (stride one) (stride other) in
  let ahead := (phase one - phase other) mod period in
  (period =? 0) || (ahead <? reach_width other) || (period - ahead <? reach_width one).

Definition agree (one other : form) (distance : Z) : bool :=
  match hull one other with
  | Some both => match span_of both with Some s => separates s distance | None => false end
  | None => false
  end.

(** An access as the test for a conflict sees it: a [Touch] of crates/rules/src/whole/touch.rs. *)
Record access_at := { address_form : form; extent_of : extent; reach_in : reach_of_access }.

Definition touch_of (f : form) (e : extent) (range : option (Z * Z)) : option access_at :=
  match span_of f with
  | Some s => option_map (fun found => {| address_form := f; extent_of := e; reach_in := found |}) (reach_of s e range)
  | None => None
  end.

Definition looks_back (e : extent) : bool := match e with FromWordStart => true | _ => false end.

Definition apart (one other : access_at) : Z :=
  Z.max (reach_width (reach_in one)) (reach_width (reach_in other))
  + if eqb (looks_back (extent_of one)) (looks_back (extent_of other)) then 0 else 3.

Definition conflict (one other : access_at) : bool :=
  overlaps (reach_in one) (reach_in other) && negb (agree (address_form one) (address_form other) (apart one other)).
