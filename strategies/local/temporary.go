package local

import "context"

// setAsTemporary stands in an account's SetBy, which the next password replaces. No kuid has a control character.
const setAsTemporary = "\ntemporary"

// RequirePasswordChange makes a user's present password earn only a reset token, whatever the policies say.
func (s *Strategy) RequirePasswordChange(ctx context.Context, kuid string) error {
	acct, err := s.existing(ctx, kuid)
	if err != nil {
		return err
	}
	acct.SetBy = setAsTemporary
	return s.save(ctx, acct)
}
