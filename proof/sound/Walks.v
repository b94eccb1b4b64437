(** The walk of seal/Pass.v checks each landing in the state of its type, and each instruction that control runs into.
    *)

From Aliasproof Require Export States Pass.

Section Walks.
Variables (p : program) (r : recipe) (table_entry : option jump).
Hypothesis checked : well_formed r.
Hypothesis walked : walk_all p r table_entry (code r) = Sealed.

(** The instruction at [a] passes in the state [s], and so does the rest of its stretch. *)
Definition passes (a : word) (s : state) : Prop :=
  exists stretch later index previous slot_is_free after slotted,
    a = address_in stretch index /\ check_instruction p r table_entry s a slot_is_free = Ok (after, slotted) /\
    walk p r table_entry stretch later (if slotted then S (S index) else S index) previous after = Sealed.

Definition is_checked (a : word) (c : processor) (m : plain) : Prop := exists s, passes a s /\ describes p r s c m.

Lemma slot_was_free s a slot_is_free after :
  check_instruction p r table_entry s a slot_is_free = Ok (after, true) -> slot_is_free = true.
Proof.
  unfold check_instruction. intro H. passed H.
  destruct (operation _) as [| | | | | | | | | | | | | | [] | | |]; passed H; try discriminate.
  injection H as _ slotted. now rewrite slotted in held.
Qed.

Lemma walk_on stretch later index previous before :
  walk p r table_entry stretch (S later) index previous before = Sealed ->
  exists here, arrive r (labels stretch index) before = Ok here /\
    (forall s, here = Some s -> passes (address_in stretch index) s) /\
    exists a after, walk p r table_entry stretch later (S index) a after = Sealed \/
      exists past, later = S past /\ labels stretch (S index) =
        NO_LABEL /\ walk p r table_entry stretch past (S (S index)) a after = Sealed.
Proof.
  cbn [walk]. destruct arrive as [[s |] |]; [| | easy]; intro H; eexists; (split; [reflexivity |]);
    [| split; [easy | eauto]].
  destruct check_instruction as [[after slotted] |] eqn:check; [| easy]. destruct slotted.
  - pose proof (andb_prop _ _ (slot_was_free _ _ _ _ check)) as free. destruct later as [| past]; [easy |].
    destruct free as [_ ?%Nat.eqb_eq].
    split; [intros ? [= <-] | eauto 8]. unfold passes. eauto 12.
  - split; [intros ? [= <-] | eauto]. unfold passes. eauto 12.
Qed.

Lemma walk_arrives stretch later index previous s c m :
  walk p r table_entry stretch later index previous (Some s) = Sealed -> describes p r s c m ->
  is_checked (address_in stretch index) c m.
Proof.
  destruct later; [easy |]. intros (here & H & next & _)%walk_on ?. unfold arrive in H.
  destruct (Nat.eqb _ _); passed H; injection H as <-; eexists; eauto using satisfies_sound.
Qed.

Lemma walk_meets_landings stretch goal t :
  type_of r (labels stretch goal) = Some t -> forall later index previous before,
  walk p r table_entry stretch later index previous before = Sealed -> (index <= goal < index + later)%nat ->
  passes (address_in stretch goal) (state_of r t).
Proof.
  intros typed later. induction later as [[| later] IH] using lt_wf_ind; intros index previous before H between;
    [lia |].
  assert (labelled : labels stretch goal <> NO_LABEL) by (intro none; now rewrite none in typed).
  apply walk_on in H as (here & H & next & a & after & rest). destruct (Nat.eq_dec index goal) as [-> | earlier].
  - apply next. unfold arrive in H. apply Nat.eqb_neq in labelled. rewrite labelled, typed in H. cbn [ok_or] in H.
    passed H. congruence.
  - destruct rest as [rest | (past & -> & ? & rest)]; [| assert (not_slot : S index <> goal) by congruence];
      refine (IH _ _ _ _ _ rest _); auto; [clear - between earlier | clear - between earlier not_slot]; lia.
Qed.

Lemma landing_passes a t : type_of r (label_at r a) = Some t -> passes a (state_of r t).
Proof.
  unfold label_at. destruct find as [stretch |] eqn:found; [| easy]. apply find_some in found as [listed%in_rev inside].
  intro typed. unfold stretch_end in inside. set (index := Z.to_nat _) in typed.
  replace a with (address_in stretch index) by (unfold address_in, index; clear - inside; lia).
  apply (walk_meets_landings _ _ _ typed (stretch_length stretch) O (stretch_start stretch) None);
    [| unfold index; clear - inside; lia].
  clear - walked listed. induction (code r) as [| first rest IH]; [easy |]. cbn [walk_all] in walked.
  destruct (walk p r table_entry first) eqn:?; [| easy]. destruct listed as [<- |]; auto.
Qed.

Lemma passes_on a s : passes a s ->
  exists slot_is_free after slotted, check_instruction p r table_entry s a slot_is_free = Ok (after, slotted) /\
    forall next c m,
      after = Some next -> describes p r next c m -> is_checked (wrap (a + if slotted then 8 else 4)) c m.
Proof.
  intros (stretch & later & index & previous & slot_is_free & after & slotted & -> & ? & rest).
  exists slot_is_free, after, slotted. split; trivial. intros next c m -> ?.
  replace (wrap _) with (address_in stretch (if slotted then S (S index) else S index)); [eauto using walk_arrives |].
  unfold address_in. clear. destruct slotted; lia.
Qed.

End Walks.
