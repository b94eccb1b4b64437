(** crates/seal/src/step.rs. *)

From Aliasproof Require Export Access Outside.

Section Pass.
Variables (p : program) (r : recipe).

Definition is_clearing (f : alu) : bool :=
  match canon_of r, clears p with None, Some clearing => if alu_eq_dec f clearing then true else false | _, _ =>
    false end.

Definition is_bound (s : state) (f : alu) (lhs : reg) (rhs : operand) : bool :=
  match f, exact (numbers_in r (known_operand s rhs)) with
  | And, Some mask => (mask <? 0x80000000) && match rhs with Reg other => negb (other =? lhs) | Imm _ => true end
  | _, _ => false
  end.

Definition store (s : state) (d : data) (a : address) : result state :=
  let v := match d with Word src => known s src | _ => ANY end in
  let? reached := access p r s d a in
  let? after := match reached with
    | Cell index =>
        require implies r v (nth index (cells r) ANY) else BadAccess in
        Ok (if Nat.eqb index (ready s) then with_ready s (S index) else s)
    | Elsewhere => Ok s
    end in
  Ok match known s (base_register a), offset_operand a with
     | Constant from, Imm offset =>
         match exact from with Some n => with_recent after (JustStored (wrap (n + offset)) v) | None => after end
     | _, _ => after
     end.

Definition step (before : state) (o : op) : result state :=
  let s := with_recent before Nothing in
  match o with
  | Nop => Ok s
  | Const dst n => Ok (learn s dst (one_constant n))
  | Copy dst src => Ok (learn s dst (known s src))
  | Calc dst f lhs rhs =>
      if is_clearing f && negb (is_bound s f lhs rhs) then Ok (learn s dst Canonical)
      else if (dst =? FLAG) && if alu_eq_dec f (SetIf Equal) then true else false then
        Ok match exact (numbers_in r (known_operand s rhs)) with
           | Some n => if lhs <? 32 then with_recent s (Compared lhs n) else s
           | None => s
           end
      else Ok (learn s dst (calculate r f (known s lhs) (known_operand s rhs)))
  | Load d a =>
      let? reached := access p r s d a in
      Ok (learn_all s (writes o) match reached, d with
         | Cell index, Word _ => if Nat.ltb index (ready s) then nth index (cells r) ANY else ANY
         | _, _ => ANY
         end)
  | Store d a => store s d a
  | Control access => let? after := control_register p r s access in Ok (learn_all after (writes o) ANY)
  | Other _ | CopyPair _ _ _ _ _ | Select _ _ _ _ => Ok (learn_all s (writes o) ANY)
  | Trap (Compare _ _ _ | Bit _ _ _) => Ok s
  | _ => Err BadInstruction
  end.

End Pass.
