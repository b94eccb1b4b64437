(** seal/Access.v is sound: each byte has one proper alias, each access uses it, and only a private one reaches a cell.
    *)

From Aliasproof Require Export States Bytes Access.

Section Accesses.
Variables (p : program) (r : recipe).
Hypothesis checked : well_formed r.
Hypothesis private_checked : check_private p r = Ok tt.
Hypothesis has_method : canon_of r = None -> clears p <> None.

Definition is_private_access (k : canon) (a : word) (bytes : Z) : Prop :=
  is_private r a = true /\
  (wide_end k <= a /\ bytes = 4 \/ a < wide_end k /\ a mod 8 = 0 /\ bytes <= 8 /\ is_private r (a + 4) = true).

Inductive permitted (k : canon) (from : value) (offset : word) (bytes : Z) : Prop :=
| canonically : is_canonical r k from -> offset = wrap 0 -> bytes = 4 -> permitted k from offset bytes
| privately : from = constant (private_base k) -> is_private_access k (wrap (private_base k + offset)) bytes ->
    permitted k from offset bytes.

(** The alias through which a sealed program reaches the byte [a]. *)
Definition is_proper (a : word) (o : alias) : Prop :=
  if existsb (in_region a) (regions p) then o = AliasFree else
  match canon_of r with
  | None => o = Clean
  | Some k => exists from offset bytes, permitted k from offset bytes
      /\ In a (span p (wrap (number from + offset)) bytes) /\ o = alias_at p from (constant offset) a
  end.

Lemma private_layout k : canon_of r = Some k ->
  private_start k mod 4 = 0 /\ wide_end k mod 8 = 0 /\ wide_end k <= private_start k /\
  forall g, In g (regions p) ->
    region_end g <= private_start k \/ private_start k + 4 * Z.of_nat (length (private_cells k)) <= region_start g.
Proof.
  intro has_canon. pose proof private_checked as H. unfold check_private in H. rewrite has_canon in H. passed H.
  rewrite forallb_forall in held0. split; [| split; [| split]]; [clear - held; lia .. |].
  intros g apart%held0. clear - apart. lia.
Qed.

Lemma canonical_misses_private k v at_ bytes a :
  canon_of r = Some k -> is_canonical r k v -> is_private_access k at_ bytes ->
  In a (span p (number v) 4) -> In a (span p at_ bytes) -> False.
Proof.
  intros has_canon canonical [first rest] (i & ? & ->)%in_span (j & ? & same)%in_span.
  pose proof (canonical_aligned p r checked k has_canon v canonical) as aligned.
  pose proof (private_aligned r checked k has_canon _ first) as also.
  apply (canonical_not_private p r checked k has_canon v canonical). clear checked private_checked has_method has_canon.
  destruct (Z.lt_ge_cases j 4); [now replace (number v) with at_ by (clear rest first; lia) |].
  destruct rest as [| (_ & ? & ? & second)]; [lia |].
  now replace (unsigned (number v)) with (at_ + 4) by (clear first second; lia).
Qed.

Lemma private_accesses_coincide k one bytes other more a : canon_of r = Some k ->
  is_private_access k one bytes -> is_private_access k other more -> In a (span p one bytes) ->
    In a (span p other more) ->
  one = other.
Proof.
  intros has_canon [?%(private_aligned r checked k has_canon) first] [?%(private_aligned r checked k has_canon) second].
  intros (i & ? & ->)%in_span (j & ? & ?)%in_span. destruct (private_layout k has_canon) as (_ & ? & _).
  clear checked private_checked has_method has_canon.
  destruct first as [| (? & ? & ? & _)], second as [| (? & ? & ? & _)]; lia.
Qed.

Theorem one_proper_alias a o other : is_proper a o -> is_proper a other -> o = other.
Proof.
  unfold is_proper. destruct existsb; [congruence |]. destruct (canon_of r) as [k |] eqn:has_canon; [| congruence].
  intros (from & offset & bytes & first & in_first & ->) (from' & offset' & bytes' & second & in_second & ->).
  destruct first as [first -> -> | -> first], second as [second -> -> | -> second];
    rewrite ?Z.add_0_r, ?wrap_word in *; try solve [exfalso; eauto using canonical_misses_private].
  - f_equal. apply (canonical_by_number p r checked k has_canon); trivial.
    apply (canonical_aligned p r checked k has_canon) in first, second.
    apply in_span in in_first as (i & in_i & ->), in_second as (j & in_j & same). clear - first second in_i in_j same.
    lia.
  - pose proof (private_accesses_coincide _ _ _ _ _ _ has_canon first second in_first in_second) as same.
    do 2 f_equal. clear - same. lia.
Qed.

Lemma permitted_proper k from offset bytes a : canon_of r = Some k -> permitted k from offset bytes ->
  In a (span p (wrap (number from + offset)) bytes) -> is_proper a (alias_at p from (constant offset) a).
Proof.
  intros has_canon ? ?. unfold is_proper. rewrite has_canon. destruct existsb eqn:declared; [| eauto 6].
  unfold alias_at. now rewrite declared.
Qed.

Lemma cell_is_private_access index a : is_cell r index a -> exists k, canon_of r = Some k /\ is_private_access k a 4.
Proof.
  intros (k & has_canon & _ & at_ & ?). destruct (private_layout k has_canon) as (_ & _ & below & _).
  exists k. repeat split; trivial. left. clear - at_ below. lia.
Qed.

Lemma cell_is_undeclared index at_ a :
  is_cell r index at_ -> at_ <= a < at_ + 4 -> existsb (in_region (wrap a)) (regions p) = true -> False.
Proof.
  intros (k & has_canon & small & is_at & _) inside (g & listed & declared)%existsb_exists.
  destruct (private_layout k has_canon) as (aligned & _ & _ & apart). specialize (apart g listed).
  unfold in_region in declared. clear - small is_at inside declared apart aligned. lia.
Qed.

(** What the check of an access shows of its bytes. *)
Definition reaches (from : value) (offset : word) (d : data) (where_to : reach) : Prop :=
  let sum := wrap (number from + offset) in
  (forall a, In a (bytes_of p d sum) -> is_proper a (alias_at p from (constant offset) a)) /\
  (forall index cell a, is_cell r index cell -> In a (span p cell 4) -> In a (bytes_of p d sum) ->
    where_to = Cell index) /\
  (forall index, where_to = Cell index -> is_cell r index sum /\ is_part d = false /\ width d = 4).

Lemma whole_bytes d a : is_part d = false -> bytes_of p d a = span p a (width d).
Proof. now destruct d. Qed.

Lemma declared_access_sound claim from offset d where_to : holds p r claim from -> is_part d = false ->
  declared_access p r claim offset (width d) = Ok where_to -> reaches from offset d where_to.
Proof.
  intros known whole H. unfold declared_access in H. passed H. injection H as <-.
  assert (declared : forall a, In a (bytes_of p d (wrap (number from + offset))) ->
    existsb (in_region a) (regions p) = true).
  { rewrite whole_bytes by trivial. intros ? (i & small & ->)%in_span. apply existsb_exists in held as (g & ? & inside).
    apply existsb_exists. exists g. split; trivial.
    apply last_sound with (n := wrap (number from + offset)) in got.
    - unfold in_region. revert got inside small. generalize (wrap (number from + offset)). clear. lia.
    - apply (calculate_numbers_sound Add); eauto using numbers_in_sound, exactly_contains. }
  split; [| split; [| easy]].
  - intros ? inside%declared. unfold is_proper, alias_at. now rewrite inside.
  - intros index cell ? is_one (i & small & ->)%in_span inside%declared.
    exfalso. refine (cell_is_undeclared _ _ _ is_one _ inside). clear - small. lia.
Qed.

Lemma private_access_sound k (offset : word) d where_to : canon_of r = Some k -> is_part d = false ->
  private_access r k (wrap (private_base k + offset)) (width d) = Ok where_to ->
  reaches (constant (private_base k)) offset d where_to.
Proof.
  intros has_canon whole H. unfold reaches. rewrite whole_bytes by trivial. cbn [number constant].
  remember (wrap (private_base k + offset)) as sum. unfold private_access in H. passed H. injection H as <-.
  destruct (private_layout k has_canon) as (aligned & _ & below & _).
  assert (private : is_private_access k sum (width d)).
  { split; trivial. destruct (Z.ltb_spec sum (wide_end k)); [right | left; split; trivial; now apply Z.eqb_eq].
    apply andb_prop in held as [?%Z.eqb_eq _]. repeat split; trivial. now destruct d. }
  split; [| split].
  - subst sum. intros. eapply permitted_proper; eauto using privately.
  - intros index cell a is_one in_cell in_access. destruct (cell_is_private_access _ _ is_one) as (k' & ? & also).
    replace k' with k in * by congruence.
    rewrite (private_accesses_coincide _ _ _ _ _ _ has_canon private also in_access in_cell).
    destruct is_one as (k2 & ? & small & is_at & _). replace k2 with k in * by congruence. clear - small is_at.
    destruct (_ && _) eqn:?; [f_equal |]; lia.
  - intro index. destruct (_ && (_ <? _)) eqn:inside; intros [= <-].
    pose proof (private_aligned r checked k has_canon _ held0) as also. destruct private as [_ [[_ ?] | [low _]]].
    + repeat split; trivial. exists k. repeat split; trivial; clear - inside aligned also; lia.
    + clear - low below inside. lia.
Qed.

Lemma canonical_access_sound k from d :
  canon_of r = Some k -> is_part d = false -> width d = 4 -> is_canonical r k from ->
  reaches from (wrap 0) d Elsewhere.
Proof.
  intros has_canon whole four canonical. unfold reaches. rewrite whole_bytes, four by trivial.
  split; [| split; [| easy]].
  - intros. apply permitted_proper with k 4; auto using canonically.
  - rewrite Z.add_0_r, wrap_word. intros index cell a (k' & ? & ?)%cell_is_private_access ? ?.
    replace k' with k in * by congruence. exfalso. eauto using canonical_misses_private.
Qed.

Lemma clean_access_sound from offset d : canon_of r = None -> is_clean p from = true -> reaches from offset d Elsewhere.
Proof.
  intros no_canon clean. split; [| split; [| easy]].
  - intros a _. unfold is_proper, alias_at. rewrite no_canon, clean. now destruct existsb.
  - intros ? ? ? (? & ? & _). congruence.
Qed.

Lemma access_sound s c d a where_to : registers_hold p r s c -> access p r s d a = Ok where_to ->
  exists offset, offset_operand a = Imm offset /\ reaches (get c (base_register a)) offset d where_to.
Proof.
  intros all H. unfold access in H. destruct (offset_operand a) as [| offset]; [easy |]. exists offset. split; trivial.
  specialize (all (base_register a)). cbv zeta in H. destruct (canon_of r) as [k |] eqn:has_canon in H.
  - passed H. apply negb_true_iff in held. destruct (same_value _ Canonical) eqn:canonical.
    { passed H. injection H as <-. apply same_value_eq in canonical. rewrite canonical in all. cbn [holds] in all.
      rewrite has_canon in all. replace offset with (wrap 0) by (clear - held0; lia).
      apply canonical_access_sound with k; trivial. clear - held0. lia. }
    destruct (same_value _ (one_constant _)) eqn:private; [| eauto using declared_access_sound].
    apply same_value_eq in private. rewrite private in all.
    rewrite (holds_exact_constant p r (exactly (private_base k)) _ _ eq_refl all). now apply private_access_sound.
  - destruct (known s (base_register a));
      try (passed H; apply negb_true_iff in held; now eauto using declared_access_sound);
      injection H as <-; apply clean_access_sound; trivial.
    + inversion all. unfold is_clean. destruct (clears p); [trivial | now destruct has_method].
    + cbn [holds] in all. now rewrite has_canon in all.
Qed.

End Accesses.
