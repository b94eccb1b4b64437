(** Along any run of an accepted program, each byte's owner is its proper alias. So no load is stale. *)

From Aliasproof Require Export Control Owners.

(** What the validator's acceptance establishes. *)
Record accepted (p : program) (r : recipe) (table_entry : option jump) : Prop := {
  recipe_checked : well_formed r;
  private_checked : check_private p r = Ok tt;
  has_method : canon_of r = None -> clears p <> None;
  walked : walk_all p r table_entry (code r) = Sealed;
  table_checked : forall k j, canon_of r = Some k -> table_entry = Some j -> check_table p r k = Ok j;
  entries_checked : forall a, first_ways p a -> is_entry r (one_constant a) = true }.

Lemma check_entries_sound p r a : check_entries p r = Ok tt -> first_ways p a -> is_entry r (one_constant a) = true.
Proof.
  unfold check_entries. intros H way. passed H. rewrite forallb_forall in held. apply held.
  cbn [In]. rewrite in_app_iff, filter_In. destruct way; auto.
Qed.

Lemma validate_sound p k :
  validate p k = Sealed -> exists r table_entry, new_recipe k = Ok r /\ accepted p r table_entry.
Proof.
  unfold validate. destruct new_recipe as [r |] eqn:made; [| easy].
  destruct check_claims as [table_entry |] eqn:H; [| easy].
  exists r, table_entry. split; trivial. unfold check_claims in H. passed H. injection H as ->. destruct a0, a1.
  split; auto using (check_entries_sound p).
  - apply (new_recipe_sound _ _ made). rewrite forallb_forall in held0. intros m a [_ all]%held0%andb_prop inside.
    now apply Nat.eqb_eq, (all_members_sound _ _ _ all).
  - intros none. rewrite none in got. passed got. congruence.
  - intros c j has_canon ->. rewrite has_canon in got. passed got. now injection got as ->.
Qed.

Section Runs.
Variables (p : program) (r : recipe) (table_entry : option jump).
Hypothesis is_accepted : accepted p r table_entry.

Definition owners_are_proper (m : owned) : Prop :=
  stale m = false /\ forall a o, owner m a = Owner o -> is_proper p r a o.

Lemma with_owner_proper m bytes a next :
  owners_are_proper m -> (forall o, next = Owner o -> is_proper p r a o) ->
    owners_are_proper (with_owner m bytes a next).
Proof.
  intros [? all] ?. split; trivial. intros b o. cbn. unfold update. destruct (Z.eqb_spec b a) as [->%word_eq |]; auto.
Qed.

Lemma touch_proper m a o : owners_are_proper m -> is_proper p r a o -> owners_are_proper (touch with_owners m a o).
Proof.
  intros before proper. cbn [touch with_owners]. destruct (owner m a) as [| | other] eqn:owned.
  1, 2: apply (with_owner_proper m (contents m) a (Owner o)); congruence.
  destruct alias_eq_dec as [| differ]; trivial. destruct differ, is_accepted. apply before in owned.
  eapply one_proper_alias; eauto.
Qed.

Lemma perform_proper x c m o :
  owners_are_proper m -> (forall a, In a (addresses p c o) -> is_proper p r a (alias_of p c o a)) ->
  owners_are_proper (snd (perform p with_owners x c m o)).
Proof.
  intros before proper. apply (fold_keeps owners_are_proper).
  - intros next [a b] ?%in_combine_l ?. apply with_owner_proper; trivial. intros ? [= <-]. auto.
  - apply fold_keeps; trivial. destruct (loads o); [auto using touch_proper | easy].
Qed.

Definition invariant (ways : word -> Prop) (m : machine owned) : Prop :=
  (forall a, ways a -> is_way_in p r a) /\ safe p r table_entry (cpu m) (place m) (contents (memory m))
  /\ owners_are_proper (memory m).

Lemma written_from_outside c here m a b :
  safe p r table_entry c here m -> may_write (terms_of p r) here a -> safe p r table_entry c here (update m a b).
Proof.
  destruct 1 as [| | | ? ? ? count written | |]; try easy; intro free; [| constructor].
  apply in_kernel with count; trivial.
  intros index (cell & v & ? & bytes & ?)%written. exists cell, v. repeat split; trivial. rewrite <- bytes.
  apply map_ext_in. intros ? ?. apply update_other. intros ->. apply free. now exists index, cell.
Qed.

Lemma invariant_kept ways m e : invariant ways m -> allowed (terms_of p r) ways m e ->
  invariant (ways_after p (terms_of p r) ways m e) (happen p with_owners m e).
Proof.
  destruct is_accepted. intros (entries & is_safe & proper) may. destruct e; cbn [happen allowed] in *.
  - destruct (safe_steps p r table_entry) with (6 := is_safe) (x := x) as [[accesses opened] next]; trivial.
    split; [intros a []; auto |]. split; [| now apply perform_proper].
    unfold execute. cbn [cpu place memory]. now rewrite cpu_with_owners, contents_with_owners, perform_ordinary.
  - refine (conj entries (conj _ proper)). now apply at_checked, welcome_is_checked, entries.
  - refine (conj entries (conj _ proper)). constructor.
  - destruct m as [c [] bytes]; try easy. refine (conj entries (conj _ proper)). inversion is_safe. apply at_checked.
    auto.
  - destruct m as [? [] bytes]; try easy. refine (conj entries (conj _ proper)). inversion is_safe. apply at_checked.
    auto.
  - refine (conj entries (conj _ _)); [now apply written_from_outside | now apply with_owner_proper].
  - destruct may. refine (conj entries (conj _ _)); [now apply written_from_outside | apply with_owner_proper; trivial].
    now intros ? [= <-].
  - refine (conj entries (conj is_safe _)). now apply with_owner_proper.
Qed.

Lemma invariant_at_start c bytes : invariant (first_ways p) (start p c (unowned bytes)).
Proof.
  destruct is_accepted. assert (forall a, first_ways p a -> is_way_in p r a) as entries by auto using constant_entry.
  split; trivial. split; [| easy]. apply at_checked, welcome_is_checked, entries; trivial. now left.
Qed.

Theorem runs_are_sealed events : forall ways m, invariant ways m -> keeps_contract p (terms_of p r) ways m events ->
  stale (memory (run p with_owners events m)) = false /\ place (run p with_owners events m) <> Lost.
Proof.
  induction events as [| e later IH]; intros ways m before.
  - destruct before as (_ & is_safe & ? & _). split; trivial. cbn. now destruct is_safe.
  - intros [may rest]. apply (IH _ _ (invariant_kept _ _ _ before may) rest).
Qed.

End Runs.
