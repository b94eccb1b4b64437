(** crates/seal/src/jump.rs. *)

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

Definition check_table (entries : numbers) : result jump :=
  let? first := jump_at (base entries) in
  let is_same a := match jump_at a with Ok j => if jump_eq_dec j first then true else false | Err _ => false end in
  require is_always (test first) else BadClaims in
  require match slot first with Nop | Calc _ _ _ _ => true | _ => false end else BadClaims in
  require base entries + free entries <=? 0xffffffff else BadClaims in
  require all_members entries is_same else BadClaims in
  Ok first.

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
  let? j := ok_or table_entry BadClaims in
  require is_some (exact (numbers_in r (target_value s (goal j)))) next else BadLanding in
  let links := {| base := wrap (base entries + jump_size j); free := free entries |} in
  let? after := step p r (linked s j (Constant links)) (slot j) in
  Ok (with_recent after Nothing).

(** The state in which control goes on after the jump at [a], if it can. *)
Definition check_jump (s : state) (j : jump) (a : word) : result (option state) :=
  let next := wrap (a + jump_size j) in
  let there := target_value s (goal j) in
  let before_slot := linked s j (one_constant next) in
  let? stepped := step p r before_slot (slot j) in
  let after_slot := with_recent stepped Nothing in
  if is_always (test j) && match canon_of r with Some c => within (numbers_in r there) (table c) | None =>
    false end then
    let? after := through_table after_slot (numbers_in r there) next in Ok (Some after)
  else
    require lands r after_slot there else BadLanding in
    let untaken := match jump_delay j with DelayIfTaken => before_slot | _ => after_slot end in
    let refined := match when_unequal s (test j), link j with
      | Some (register, v), None => if existsb (Z.eqb register) (writes (slot j)) then untaken else
        learn untaken register v
      | _, _ => untaken
      end in
    Ok (if is_always (test j) then None else Some refined).

End Pass.
