(** crates/seal/src/jump.rs and table.rs. *)

From Aliasproof Require Export Step.

Record jump := { test : condition; goal : target; link : option reg; jump_delay : delay; slot : op }.

Definition has_slot (d : delay) : bool := match d with NoDelay => false | _ => true end.
Definition jump_size (j : jump) : Z := if has_slot (jump_delay j) then 8 else 4.
Definition is_always (c : condition) : bool := match c with Always => true | _ => false end.

Definition jump_eq_dec (a b : jump) : {a = b} + {a <> b}.
Proof.
  assert (forall x y : operand, {x = y} + {x <> y}) by (decide equality; apply word_eq_dec || apply Z.eq_dec).
  assert (forall x y : condition, {x = y} + {x <> y}) by repeat (apply Z.eq_dec || trivial || decide equality).
  assert (forall x y : address, {x = y} + {x <> y}) by (decide equality; apply Z.eq_dec).
  assert (forall x y : list Z, {x = y} + {x <> y}) by apply list_eq_dec, Z.eq_dec.
  assert (forall x y : data, {x = y} + {x <> y}) by (decide equality; apply bool_dec || apply Z.eq_dec).
  repeat (apply word_eq_dec || apply Z.eq_dec || apply alu_eq_dec || solve [trivial] || decide equality).
Defined.

Section Pass.
Variables (p : program) (r : recipe).

Definition instruction_at (a : word) : result instruction :=
  let? i := ok_or (fetch p a) BadInstruction in
  require size_of i =? 4 else BadInstruction in
  Ok i.

Definition links_its_target (t : target) (l : option reg) : bool :=
  match t, l with Indirect through _, Some linked => through =? linked | _, _ => false end.

Definition jump_at (a : word) : result jump :=
  let? i := instruction_at a in
  match operation i with
  | Jump c t l =>
      let made o := Ok {| test := c; goal := t; link := l; jump_delay := delay_of i; slot := o |} in
      if has_slot (delay_of i) then
        require negb (links_its_target t l) else BadInstruction in
        let? next := instruction_at (wrap (a + 4)) in
        made (operation next)
      else made Nop
  | _ => Err BadInstruction
  end.

Definition target_value (s : state) (t : target) : Value :=
  match t with
  | Direct a => one_constant a
  | Indirect through distance =>
      if distance =? 0 then known s through
      else Number (calculate_numbers Add (numbers_in r (known s through)) (exactly distance))
  end.

Definition with_slot (j : jump) (o : op) : jump :=
  {| test := test j; goal := goal j; link := link j; jump_delay := jump_delay j; slot := o |}.

(** The operands of a slot that adds an immediate. *)
Definition adding (o : op) : option (reg * reg * word) :=
  match o with Calc dst Add lhs (Imm added) => Some (dst, lhs, added) | _ => None end.

Definition entry_at (a : word) (digits : numbers) : result jump :=
  let? j := jump_at a in
  match adding (slot j) with
  | Some (dst, lhs, added) =>
      require within (exactly added) digits else BadClaims in
      Ok (with_slot j (Calc dst Add lhs (Imm (wrap 0))))
  | None => Ok j
  end.

Definition first_place (c : canon) : Z := base (table c) - margin_bytes c.
Definition last_place (c : canon) : Z := base (table c) + free (table c) + margin_bytes c.

Fixpoint all_places (holds : word -> bool) (size : Z) (count : nat) (from : Z) : bool :=
  match count with
  | O => true
  | S fewer => if holds (wrap from) then all_places holds size fewer (from + size) else false
  end.

Definition is_caught (c : canon) (a : word) : bool :=
  within (exactly a) (table c) || Nat.eqb (label_at r a) (margin_label c).

Definition check_table (c : canon) : result jump :=
  let digits := numbers_in r (digit c) in
  let? first := entry_at (base (table c)) digits in
  let is_alike a :=
    match entry_at a digits with Ok j => if jump_eq_dec j first then true else false | Err _ => false end in
  let size := jump_size first in
  require is_always (test first) else BadClaims in
  require match slot first with Nop | Calc _ _ _ _ => true | _ => false end else BadClaims in
  require (0 <=? first_place c) && (last_place c <=? 0xffffffff) else BadClaims in
  require all_members (table c) is_alike else BadClaims in
  require (margin_bytes c =? 0)
    || all_places (is_caught c) size (Z.to_nat ((last_place c - first_place c) / size + 1)) (first_place c)
    else BadClaims in
  Ok first.

Definition is_within_margin (c : canon) (targets : numbers) (size : Z) : bool :=
  negb (margin_bytes c =? 0) && (first_place c <=? base targets) && (base targets + free targets <=? last_place c)
  && ((base targets - first_place c) mod size =? 0) && (free targets mod size =? 0).

Definition when_unequal (s : state) (c : condition) : option (reg * Value) :=
  let compared := match c, recent_of s with
    | Compare Equal register other, _ => option_map (pair register) (exact (numbers_in r (known_operand s other)))
    | Compare Unequal flag (Reg zero), Compared register n =>
        if (flag =? FLAG) && (zero =? ZERO) then Some (register, n) else None
    | _, _ => None
    end in
  match compared with
  | None => None
  | Some (register, n) =>
      if is_window_unless r (known s register) n then Some (register, Window) else
      let count := match known s register with Screened count => count | _ => O end in
      if is_some (nth_error (signal_calls p) count) n then Some (register, Screened (S count)) else None
  end.

Definition linked (s : state) (j : jump) (v : Value) : state :=
  with_recent (match link j with Some register => learn s register v | None => s end) Nothing.

Variable table_entry : option jump.

Definition through_table (s : state) (entries : numbers) (next : word) : result state :=
  let? c := ok_or (canon_of r) BadClaims in
  let? j := ok_or table_entry BadClaims in
  require is_some (exact (numbers_in r (target_value s (goal j)))) next else BadLanding in
  let links := {| base := wrap (base entries + jump_size j); free := free entries |} in
  let before := linked s j (Constant links) in
  let? after := match adding (slot j) with
    | Some (dst, lhs, _) =>
        let sum := calculate r Add (known before lhs) (Constant (numbers_in r (digit c))) in
        Ok (learn (with_recent before Nothing) dst sum)
    | None => step p r before (slot j)
    end in
  Ok (with_recent after Nothing).

(** What is known once a jump to [t] is sure to go into the table. *)
Definition in_table_at (c : canon) (s : state) (t : target) : state :=
  match t with
  | Indirect through distance =>
      if distance =? margin_distance c
      then learn s through (Number {| base := wrap (base (table c) - distance); free := free (table c) |}) else s
  | Direct _ => s
  end.

Definition entries_for (s : state) (j : jump) (next : word) : result (option (numbers * state)) :=
  match canon_of r, table_entry, is_always (test j) with
  | Some c, Some entry, true =>
      let targets := numbers_in r (target_value s (goal j)) in
      if within targets (table c) then Ok (Some (targets, s)) else
      if is_within_margin c targets (jump_size entry) then
        let? caught := step p r (linked s j (one_constant next)) (slot j) in
        require lands r (with_recent caught Nothing) (Landing (margin_label c)) else BadLanding in
        Ok (Some (table c, in_table_at c s (goal j)))
      else Ok None
  | _, _, _ => Ok None
  end.

(** The state in which control goes on after the jump at [a], if it can. *)
Definition check_jump (s : state) (j : jump) (a : word) : result (option state) :=
  let next := wrap (a + jump_size j) in
  let there := target_value s (goal j) in
  let? found := entries_for s j next in
  let before_slot := linked match found with Some (_, inside) => inside | None => s end j (one_constant next) in
  let? stepped := step p r before_slot (slot j) in
  let after_slot := with_recent stepped Nothing in
  match found with
  | Some (entries, _) => let? after := through_table after_slot entries next in Ok (Some after)
  | None =>
    require lands r after_slot there else BadLanding in
    let untaken := match jump_delay j with DelayIfTaken => before_slot | _ => after_slot end in
    let refined := match when_unequal s (test j), link j with
      | Some (register, v), None => if existsb (Z.eqb register) (writes (slot j)) then untaken else
        learn untaken register v
      | _, _ => untaken
      end in
    Ok (if is_always (test j) then None else Some refined)
  end.

End Pass.
