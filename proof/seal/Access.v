(** crates/seal/src/access.rs. *)

From Aliasproof Require Export State.

Inductive reach := Cell (index : nat) | Elsewhere.

Section Pass.
Variables (p : program) (r : recipe).

Definition private_access (c : canon) (a : word) (bytes : Z) : result reach :=
  let wide := a <? wide_end c in
  require (if wide then (a mod 8 =? 0) && (4 <=? bytes) else bytes =? 4) else BadAccess in
  require is_private r a else BadAccess in
  require negb wide || is_private r (a + 4) else BadAccess in
  let index := (a - private_start c) / 4 in
  Ok (if (private_start c <=? a) && (index <? Z.of_nat (length (private_cells c))) then Cell (Z.to_nat index)
    else Elsewhere).

Definition declared_access (from : Value) (offset : word) (bytes : Z) : result reach :=
  let s := calculate_numbers Add (numbers_in r from) (exactly offset) in
  let? highest := ok_or (last_number s) BadAccess in
  require existsb (fun g => (region_start g <=? base s) && (highest + bytes <=? region_end g)) (regions p) else
    BadAccess in
  Ok Elsewhere.

Definition is_part (d : data) : bool := match d with LeftPart _ | RightPart _ => true | _ => false end.

Definition access (s : state) (d : data) (a : address) : result reach :=
  match offset_operand a with
  | Reg _ => Err BadAccess
  | Imm offset =>
      let from := known s (base_register a) in
      match canon_of r with
      | None =>
          if match from with Canonical | Constant _ => true | _ => false end then Ok Elsewhere else
          require negb (is_part d) else BadAccess in
          declared_access from offset (width d)
      | Some c =>
          require negb (is_part d) else BadAccess in
          if same_value from Canonical then
            require (offset =? 0) && (width d =? 4) else BadAccess in
            Ok Elsewhere
          else if same_value from (one_constant (private_base c))
          then private_access c (wrap (private_base c + offset)) (width d)
          else declared_access from offset (width d)
      end
  end.

Definition check_private : result unit :=
  match canon_of r with
  | None => Ok tt
  | Some c =>
      let cells_end := private_start c + 4 * Z.of_nat (length (private_cells c)) in
      let apart g := (region_end g <=? private_start c) || (cells_end <=? region_start g) in
      require (private_start c mod 4 =? 0) && (wide_end c mod 8 =? 0) && (wide_end c <=? private_start c) else
        BadClaims in
      require forallb apart (regions p) else BadClaims in
      Ok tt
  end.

End Pass.
