(** The bytes that an access reaches, and what it leaves in ordinary memory. *)

From Aliasproof Require Export Runs.

Lemma in_span p first count a : In a (span p first count) -> exists i, 0 <= i < count /\ a = wrap (first + i).
Proof.
  unfold span, count_from. intro H. destruct (big_endian p); [apply in_rev in H |]; rewrite map_map in H;
    apply in_map_iff in H as (i & <- & ?%in_seq); exists (Z.of_nat i); (split; [lia | trivial]).
Qed.

Lemma span_length p first : length (span p first 4) = 4%nat.
Proof. unfold span. now destruct (big_endian p). Qed.

Lemma span_distinct p first : NoDup (span p first 4).
Proof.
  assert (NoDup (map wrap (count_from first 4))).
  { change (NoDup [wrap (first + 0); wrap (first + 1); wrap (first + 2); wrap (first + 3)]).
    repeat constructor; cbn [In]; lia. }
  unfold span. destruct (big_endian p); auto using NoDup_rev.
Qed.

Lemma assemble_lanes v : assemble false (lanes v 0 4) = v.
Proof.
  unfold assemble. set (mixed := Build_value _ _). clearbody mixed.
  change ((if list_eq_dec byte_eq_dec (lanes v 0 4) (lanes v 0 4) then v else mixed) = v). now destruct list_eq_dec.
Qed.

Lemma update_same {A} (f : word -> A) a x : update f a x a = x.
Proof. unfold update. now rewrite Z.eqb_refl. Qed.

Lemma update_other {A} (f : word -> A) a x b : b <> a -> update f a x b = f b.
Proof. unfold update. intro. destruct (Z.eqb_spec b a) as [?%word_eq |]; easy. Qed.

Definition overwrite (m : plain) (places : list word) (bytes : list byte) : plain :=
  fold_left (fun m w => update m (fst w) (snd w)) (List.combine places bytes) m.

Lemma overwrite_other a places : forall bytes m, ~ In a places -> overwrite m places bytes a = m a.
Proof.
  induction places as [| first rest IH]; intros [| b bytes] m absent; trivial. cbn in absent.
  transitivity (update m first b a); [apply IH | apply update_other]; intuition.
Qed.

Lemma overwrite_same places : NoDup places -> forall bytes m,
  length bytes = length places -> map (overwrite m places bytes) places = bytes.
Proof.
  induction 1 as [| first rest ? _ IH]; intros [| b bytes] m [=]; trivial.
  change (overwrite m (first :: rest) (b :: bytes)) with (overwrite (update m first b) rest bytes). cbn [map].
  now rewrite IH, overwrite_other, update_same.
Qed.

(** An operation on ordinary memory. *)
Section Ordinary.
Variables (p : program) (x : choices) (c : processor) (m : plain) (o : op).

Definition bytes_read : list byte := map m (if loads o then addresses p c o else []).
Definition cpu_after : processor := finish p x c o bytes_read.
Definition memory_after : plain := overwrite m (addresses p c o) (stores p x c o bytes_read).

Lemma perform_ordinary : perform p ordinary x c m o = (cpu_after, memory_after).
Proof.
  assert (untouched : forall read : list word, fold_left (fun (m : plain) _ => m) read m = m) by now induction read.
  unfold perform. cbn [look touch put ordinary]. now rewrite untouched.
Qed.

End Ordinary.
