(** What a state of seal/State.v says of a processor and its memory. *)

From Aliasproof Require Export Meaning State Runs.

Lemma get_set c written v other :
  get (set c (written, v)) other = if (other =? written) && negb (other =? ZERO) then v else get c other.
Proof. unfold get. cbn. now destruct (other =? ZERO), (other =? written). Qed.

Lemma get_unset results other :
  ~ In other (map fst results) -> forall c, get (fold_left set results c) other = get c other.
Proof.
  induction results as [| [written v] rest IH]; cbn [fold_left map fst In]; trivial. intros absent c.
  rewrite IH, get_set by tauto. destruct (Z.eqb_spec other written) as [-> |]; tauto.
Qed.

Lemma results_are_written p x c o bytes : incl (map fst (results p x c o bytes)) (writes o).
Proof.
  assert (open : forall all, map fst (map (fun r => (r, given x r)) all) = all)
    by (intro; rewrite map_map; apply map_id).
  destruct o; cbn [results]; try destruct (is_met c _); try destruct (existsb _ _); try destruct (role_of p _);
    cbn [map fst];
    rewrite ?open; try apply incl_refl; try apply incl_nil_l.
  destruct d; apply incl_refl.
Qed.

Lemma get_finish p x c o bytes other : ~ In other (writes o) -> get (finish p x c o bytes) other = get c other.
Proof. intro absent. apply get_unset. contradict absent. now apply results_are_written in absent. Qed.

Section States.
Variables (p : program) (r : recipe).
Hypothesis checked : well_formed r.

Definition registers_hold (s : state) (c : processor) : Prop :=
  forall register, holds p r (known s register) (get c register).

Definition returns_hold (s : state) (c : processor) : Prop := forall n, holds p r (returns s n) (controls c n).

Definition is_cell (index : nat) (a : word) : Prop :=
  exists k, canon_of r = Some k /\ (index < length (private_cells k))%nat
    /\ unsigned a = private_start k + 4 * Z.of_nat index /\ is_private r a = true.

Definition cells_hold (count : nat) (m : plain) : Prop :=
  forall index, (index < count)%nat ->
  exists a v, is_cell index a /\ map m (span p a 4) = lanes v 0 4 /\ holds p r (nth index (cells r) ANY) v.

Definition recent_holds (last : recent) (c : processor) (m : plain) : Prop :=
  match last with
  | Nothing => True
  | Compared register n => number (get c FLAG) = apply (SetIf Equal) (number (get c register)) n
  | JustStored a v => holds p r v (word_at p m a)
  end.

Definition describes (s : state) (c : processor) (m : plain) : Prop :=
  registers_hold s c /\ returns_hold s c /\ cells_hold (ready s) m /\ recent_holds (recent_of s) c m.

Lemma operand_holds s c o : registers_hold s c -> holds p r (known_operand s o) (get_operand c o).
Proof. destruct o; cbn [known_operand get_operand]; auto using holds_constant. Qed.

Lemma known_learn s written v other :
  known (learn s written v) other = if (other =? written) && negb (other =? ZERO) && (other <? 32) then v else
    known s other.
Proof. unfold known. cbn. now destruct (other =? ZERO), (other =? written), (other <? 32). Qed.

(** The registers that change are all among those of which something new is learnt. *)
Lemma learn_all_sound claim c written : forall s,
  (forall register, ~ In register written -> holds p r (known s register) (get c register)) ->
  (forall register, In register written -> register <> ZERO -> holds p r claim (get c register)) ->
  registers_hold (learn_all s written claim) c.
Proof.
  induction written as [| first rest IH]; intros s kept changed; [intro; now apply kept |].
  apply IH; [| cbn in changed; auto]. intros register absent. rewrite known_learn.
  destruct (Z.eqb_spec register first) as [-> |]; [| apply kept; cbn; intuition]. unfold known.
  destruct (Z.eqb_spec first ZERO) as [-> |]; [apply holds_constant |].
  destruct (first <? 32); [apply changed; cbn; auto | apply holds_any].
Qed.

Lemma learn_all_keeps written v : forall s,
  returns (learn_all s written v) = returns s /\ ready (learn_all s written v) = ready s
  /\ recent_of (learn_all s written v) = recent_of s.
Proof. induction written as [| first rest IH]; intro s; [auto | apply (IH (learn s first v))]. Qed.

Lemma describes_learn s c m register claim :
  describes s c m -> holds p r claim (get c register) -> describes (learn s register claim) c m.
Proof.
  intros [known rest] ?. split; [| exact rest]. intro other. rewrite known_learn.
  destruct (Z.eqb_spec other register) as [-> |]; [destruct (_ && _) |]; trivial. apply known.
Qed.

Lemma describes_forget s c m : describes s c m -> describes (with_recent s Nothing) c m.
Proof. intros (? & ? & ? & _). now repeat split. Qed.

Lemma describes_unknown count c m : cells_hold count m -> describes (unknown count) c m.
Proof.
  repeat split; trivial; [| intro; apply holds_any]. intro register. unfold known, get.
  destruct (register =? ZERO); [apply holds_constant | destruct (_ <? _); apply holds_any].
Qed.

Lemma no_cells m : cells_hold 0 m.
Proof. intros ? none. inversion none. Qed.

Lemma satisfies_sound s t c m : satisfies r s t = true -> describes s c m -> describes (state_of r t) c m.
Proof.
  intros [typed all]%andb_prop (known & _ & written & _). unfold state_of.
  assert (first : describes (unknown (if all_ready t then length (cells r) else O)) c m).
  { apply describes_unknown. destruct (all_ready t); [now apply Nat.eqb_eq in all as <- | apply no_cells]. }
  revert first. generalize (unknown (if all_ready t then length (cells r) else O)).
  induction (typed_registers t) as [| claim rest IH]; trivial. apply andb_prop in typed as []. intros.
  apply IH; eauto using describes_learn, implies_sound.
Qed.

End States.
