(** Values, and how they pass through memory. *)

From Aliasproof Require Export Program.

(** What joins two calculations into another. *)
Inductive joint := ByAlu (f : alu) | ByAtomic (how : combine) | ByLane (lane : Z) | ByMerge (bits : Z) (upper : bool).

(** Calculations are terms, so no algebra holds. A [Fresh] one is a register's first value, or comes from outside. *)
Inductive calculation := Literal (n : word) | Fresh (name : Z) | Joined (j : joint) (lhs rhs : calculation).

Record value := { number : word; calculation_of : calculation }.

Definition constant (n : word) : value := {| number := n; calculation_of := Literal n |}.
Definition joined (j : joint) (n : word) (a b : value) : value :=
  {| number := n; calculation_of := Joined j (calculation_of a) (calculation_of b) |}.
Definition calculated (f : alu) (a b : value) : value := joined (ByAlu f) (apply f (number a) (number b)) a b.

Definition calculation_eq_dec (a b : calculation) : {a = b} + {a <> b}.
Proof. repeat (apply word_eq_dec || apply Z.eq_dec || apply alu_eq_dec || decide equality). Defined.

(** A byte is initial data, or one lane of a stored value. Lane 0 is the least significant. *)
Inductive byte := Initial (n : Z) | Stored (whole : bool) (lane : Z) (source : value).

Definition byte_eq_dec (a b : byte) : {a = b} + {a <> b}.
Proof. repeat (apply word_eq_dec || apply Z.eq_dec || apply calculation_eq_dec || decide equality). Defined.

Definition count_from (first count : Z) : list Z := map (fun i => first + Z.of_nat i) (seq 0 (Z.to_nat count)).

(** The bytes that a store makes of [count] lanes of [v]. Lists of bytes start with the least significant. *)
Definition lanes (v : value) (first count : Z) : list byte :=
  map (fun lane => Stored (count =? 4) lane v) (count_from first count).

Definition byte_number (b : byte) : Z :=
  match b with Initial n => n | Stored _ lane v => Z.shiftr (number v) (8 * lane) end mod 256.

Definition is_initial (b : byte) : bool := match b with Initial _ => true | _ => false end.

(** A word stored whole and loaded whole is a copy. A load of initial data gives a constant. Any other load is an
    operation on the values that its bytes came from. *)
Definition assemble (is_signed : bool) (bytes : list byte) : value :=
  let bits := fold_right (fun b rest => byte_number b + 256 * rest) 0 bytes in
  let n := wrap (if is_signed then sign_extend (8 * Z.of_nat (length bytes)) bits else bits) in
  let join b := match b with
    | Initial _ => Joined (ByLane 0) (Literal (wrap (byte_number b)))
    | Stored _ lane v => Joined (ByLane lane) (calculation_of v)
    end in
  let mixed := {| number := n; calculation_of := fold_right join (Literal (wrap (Z.b2z is_signed))) bytes |} in
  match bytes with
  | Stored true _ v :: _ => if list_eq_dec byte_eq_dec bytes (lanes v 0 4) then v else mixed
  | _ => if forallb is_initial bytes then constant n else mixed
  end.

(** What memory sees of an access beside the number of each byte. *)
Inductive alias := AliasFree | Clean | Through (c : calculation).

Definition alias_eq_dec (a b : alias) : {a = b} + {a <> b}.
Proof. decide equality. apply calculation_eq_dec. Defined.

(** On hardware that clears its extra bits, constants and the results of one operation are clean. *)
Definition is_clean (p : program) (v : value) : bool :=
  match clears p, calculation_of v with
  | Some _, Literal _ => true
  | Some clearing, Joined (ByAlu f) _ _ => if alu_eq_dec f clearing then true else false
  | _, _ => false
  end.

(** An access uses the calculation [base + offset], also when the offset is 0. *)
Definition alias_at (p : program) (from offset : value) (a : word) : alias :=
  if existsb (in_region a) (regions p) then AliasFree
  else if is_clean p from then Clean
  else Through (calculation_of (calculated Add from offset)).
