(** crates/rules/src/span.rs. Where the Rust names the part of a form that is at fault, this says only that there is
    one. *)

From Aliasproof Require Export Shape.

Definition HALF : Z := 0x80000000.

Record term := { term_bits : word; term_count : word; term_open : bool }.
Definition term_step (t : term) : Z := signed (term_bits t).

Record span_of_form := { span_root : option root; offset : word; terms : list term; unstable : bool; wild : bool }.

Definition is_endless_term (t : term) : bool := term_open t || (term_count t =? UNBOUNDED).
Definition goes_round (step times : Z) : bool := HALF <=? Z.abs step * times.

Definition span_at (r : option root) (n : word) : span_of_form :=
  {| span_root := r; offset := n; terms := []; unstable := false; wild := false |}.

Definition up_to (greatest : word) : span_of_form :=
  {| span_root := None; offset := wrap 0;
    terms := [{| term_bits := wrap 1; term_count := greatest; term_open := false |}];
     unstable := true; wild := false |}.

Definition wraps (t : term) : bool := (term_count t =? UNBOUNDED) || goes_round (term_step t) (term_count t).
Definition settled (t : term) : term :=
  if wraps t then {| term_bits := term_bits t; term_count := wrap UNBOUNDED; term_open := term_open t |} else t.

(** [add_term] for each of [more]. *)
Definition add_terms (s : span_of_form) (more : list term) : span_of_form :=
  {| span_root := span_root s; offset := offset s; terms := terms s ++ map settled more;
     unstable := unstable s || existsb wraps more; wild := wild s |}.

Definition is_single (s : span_of_form) : bool := match terms s with [] => negb (unstable s) | _ => false end.
Definition has_root (s : span_of_form) : bool := if span_root s then true else false.

Definition constant_of (found : option span_of_form) : option word :=
  match found with Some s => if negb (has_root s) && is_single s then Some (offset s) else None | None => None end.

Definition is_endless (s : span_of_form) : bool := wild s || existsb is_endless_term (terms s).
Definition first_number (s : span_of_form) : Z := if has_root s then signed (offset s) else offset s.

(** How far the counts go down, with [Z.min], or up, with [Z.max]. *)
Definition furthest (way : Z -> Z -> Z) (all : list term) : Z :=
  fold_right (fun t rest => (if term_count t =? UNBOUNDED then 0 else way (term_step t * term_count t) 0) + rest) 0 all.
Definition lowest (s : span_of_form) : Z := first_number s + furthest Z.min (terms s).
Definition highest (s : span_of_form) : Z := first_number s + furthest Z.max (terms s).

Definition lies_within (s : span_of_form) (greatest : Z) : bool :=
  negb (has_root s) && negb (is_endless s) && (0 <=? lowest s) && (highest s <=? greatest).

Definition scaled (factor : word) (t : term) : term :=
  {| term_bits := wrap (term_bits t * factor); term_count := term_count t; term_open := term_open t |}.

Definition span_times (found : option span_of_form) (factor : word) : option span_of_form :=
  match found with
  | Some s =>
      if has_root s then None else
      Some (add_terms {| span_root := None; offset := wrap (offset s * factor); terms := []; unstable := unstable s;
        wild := wild s |}
              (map (scaled factor) (terms s)))
  | None => None
  end.

Definition made_wild (s : span_of_form) : span_of_form :=
  {| span_root := span_root s; offset := offset s; terms := terms s; unstable := true; wild := true |}.

Definition span_sum (lhs rhs : option span_of_form) : option span_of_form :=
  match lhs, rhs with
  | None, None => None
  | Some s, None | None, Some s => Some (made_wild s)
  | Some a, Some b =>
      if has_root a && has_root b then Some (made_wild a) else Some
        {| span_root := if has_root a then span_root a else span_root b; offset := wrap (offset a + offset b);
           terms := terms a ++ terms b; unstable := unstable a || unstable b; wild := wild a || wild b |}
  end.

Definition span_masked (found : option span_of_form) (mask : word) : option span_of_form :=
  if HALF <=? mask then None else
  Some match found with
    | Some s => if (mask + 1 =? 2 ^ Z.log2 (mask + 1)) && lies_within s mask then s else up_to mask
    | None => up_to mask
    end.

Definition span_calc (f : alu) (lhs rhs : option span_of_form) : option span_of_form :=
  match constant_of lhs, constant_of rhs, f with
  | Some a, Some b, _ => Some (span_at None (apply f a b))
  | _, _, Add => span_sum lhs rhs
  | _, _, Shift1Add => span_sum (span_times lhs (wrap 2)) rhs
  | _, _, Shift2Add => span_sum (span_times lhs (wrap 4)) rhs
  | _, _, Shift3Add => span_sum (span_times lhs (wrap 8)) rhs
  | _, _, Sub => if lhs then span_sum lhs (span_times rhs (wrap (-1))) else None
  | _, Some bits, ShiftLeft => span_times lhs (wrap (2 ^ (bits mod 32)))
  | _, Some factor, Mul => span_times lhs factor
  | Some factor, _, Mul => span_times rhs factor
  | _, Some mask, And => span_masked lhs mask
  | _, _, _ => None
  end.

Definition span_step (s : span_of_form) (by_ : word) (times : count) : span_of_form :=
  add_terms
    {| span_root := span_root s; offset := wrap (offset s + by_ * least times); terms := terms s;
       unstable := unstable s || (1 <? least times) && goes_round (signed by_) (least times); wild := wild s |}
    (if is_exact times then []
     else [{| term_bits := by_; term_count := most (count_less times (least times)); term_open := is_open times |}]).

Definition span_rebuilt (found : option span_of_form) : option span_of_form :=
  match found with
  | Some s =>
      if is_single s && match span_root s with Some r => is_frame r | None => true end
      then Some (span_at (span_root s) (wrap (offset s - offset s mod 4))) else None
  | None => None
  end.

Fixpoint span_of (f : form) : option span_of_form :=
  match f with
  | Fixed n => Some (span_at None n)
  | Root r => Some (span_at (Some r) (wrap 0))
  | Unknown greatest => if greatest <? HALF then Some (up_to greatest) else None
  | Stepped from by_ times => option_map (fun s => span_step s by_ times) (span_of from)
  | Calculated f lhs rhs => span_calc f (span_of lhs) (span_of rhs)
  | Rebuilt input => span_rebuilt (span_of input)
  end.

(** The greatest common divisor with 2^32 is the Rust's lowest set bit. *)
Definition term_length (t : term) : Z :=
  if (term_count t =? UNBOUNDED) && negb (term_step t =? 0) then Z.gcd (term_step t) 0x100000000 else
    Z.abs (term_step t).

Definition stride_of (s : span_of_form) : Z := fold_right (fun t => Z.gcd (term_length t)) (Z.b2z (wild s)) (terms s).

Fixpoint insert_term (t : term) (sorted : list term) : list term :=
  match sorted with
  | next :: rest => if Z.abs (term_step next) <? Z.abs (term_step t) then next :: insert_term t rest else t :: sorted
  | [] => [t]
  end.

Fixpoint each_clears (covered : Z) (sorted : list term) : bool :=
  match sorted with
  | [] => true
  | t :: rest =>
      (covered <=? Z.abs (term_step t)) &&
      if term_open t then (if rest then true else false) else
        each_clears (covered + Z.abs (term_step t) * term_count t) rest
  end.

Definition separates (s : span_of_form) (bytes : Z) : bool :=
  negb (unstable s) && each_clears bytes (fold_right insert_term [] (terms s)).
